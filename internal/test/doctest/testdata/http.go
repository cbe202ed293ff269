package sample

import (
	"net/http"

	"github.com/cachewrap/cachewrap/interceptors/httpcache"
)

var (
	mux           *http.ServeMux
	artistHandler http.Handler
)
