module github.com/cachewrap/cachewrap/internal/test/httpsuite

go 1.26.0

replace github.com/cachewrap/cachewrap => ../../..

require github.com/cachewrap/cachewrap v0.0.0

require (
	github.com/klauspost/compress v1.20.5 // indirect
	github.com/stretchr/testify v1.12.1 // indirect
	github.com/vmihailenco/msgpack/v5 v5.4.1 // indirect
	github.com/vmihailenco/tagparser/v2 v2.0.0 // indirect
	go.uber.org/multierr v1.10.0 // indirect
	go.uber.org/zap v1.28.0 // indirect
	go.yaml.in/yaml/v3 v3.0.6 // indirect
	golang.org/x/sync v0.25.0 // indirect
	google.golang.org/protobuf v1.36.12 // indirect
)
