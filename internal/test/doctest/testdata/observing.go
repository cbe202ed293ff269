package sample

import (
	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/decorate/otelcache"
	"go.opentelemetry.io/otel"
)

var song decorate.Func[int64, Song]
