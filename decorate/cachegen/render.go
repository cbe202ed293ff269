package main

import (
	"bytes"
	_ "embed"
	"fmt"
	"go/format"
	"text/template"
)

//go:embed decorator.tmpl
var layout string

// render returns the formatted file.
func render(d *decorator) ([]byte, error) {
	t := template.Must(template.New("decorator").Funcs(template.FuncMap{"commas": commas}).Parse(layout))
	var code bytes.Buffer
	if err := t.Execute(&code, d); err != nil {
		return nil, err
	}
	formatted, err := format.Source(code.Bytes())
	if err != nil {
		return nil, fmt.Errorf("the decorator of %s is not valid Go, which is a bug in cachegen: %w", d.Interface, err)
	}
	return formatted, nil
}
