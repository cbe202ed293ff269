package httpcache

import (
	"encoding/hex"
	"net/http"
	"testing"

	"github.com/cachewrap/cachewrap/interceptors/internal/field"
)

func TestWhichResponsesOfEarlierVersionsAreTrusted(t *testing.T) {
	page := func(body string, fields ...headerField) *response {
		return &response{status: http.StatusOK, body: []byte(body), fields: fields}
	}
	c, err := newConfig([]Option{IgnoreParams("mc_*"), TargetedControl("CDN-Cache-Control")})
	if err != nil {
		t.Fatal(err)
	}
	v := &lookup{handler: &handler{middleware: &middleware{config: c}}, outerHasNonce: true}
	for label, tc := range map[string]struct {
		stored  []*response
		trusted bool
	}{
		"ordinary":       {[]*response{page("body")}, true},
		"empty":          {[]*response{page("")}, false},
		"session":        {[]*response{{status: 404, vary: []string{"Cookie"}}}, false},
		"public":         {[]*response{{status: 404, vary: []string{"Cookie"}, sharedWith: sharing(session)}}, true},
		"hides-variants": {[]*response{page("default"), {vary: []string{"Accept-Language"}}}, false},
		"targeted":       {[]*response{page("body", headerField{name: "Cdn-Cache-Control"})}, false},
		"nonce":          {[]*response{page(`<script nonce="a">`)}, false},
		"parameter":      {[]*response{page("moved", headerField{name: "Location", values: []string{"/?mc_eid=1"}})}, false},
	} {
		r := tc.stored[0]
		if got := v.trusts(r, Responses{tc.stored}); got != tc.trusted {
			t.Errorf("%s: trusted is %v", label, got)
		}
		r.sharedWith |= checked
		if !v.trusts(r, Responses{tc.stored}) {
			t.Errorf("%s: it is not trusted when this version has stored it", label)
		}
	}
}

// A reader that ignores the later flags sees a response for clients that accept only its coding.
func TestLaterFlagsLeaveTheStoredFormAsItWas(t *testing.T) {
	vary := []string{"Accept-Encoding"}
	r := *sample().variants[0]
	r.fields, r.vary = []headerField{{name: "Content-Encoding", values: []string{"gzip"}}}, vary
	r.selector = field.Select(http.Header{"Accept-Encoding": {"br, gzip"}}, vary, "gzip")
	if r.selector != field.Select(http.Header{"Accept-Encoding": {"gzip"}}, vary, "") {
		t.Error("the selector is not that of a request for gzip")
	}
	without, _ := marshal(Responses{[]*response{&r}})
	r.sharedWith |= sharingFlags
	with, _ := marshal(Responses{[]*response{&r}})
	if got, want := hex.EncodeToString(with), "0290033e"+hex.EncodeToString(without[4:]); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	if back, err := unmarshal(with); err != nil || back.variants[0].sharedWith != r.sharedWith {
		t.Errorf("it came back as %+v, %v", back, err)
	}
}
