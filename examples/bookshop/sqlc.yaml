# After changing the schema or the queries, run "sqlc generate" (v1.31.1) and then "go generate" here.
version: "2"
sql:
  - engine: sqlite
    schema: schema.sql
    queries: queries.sql
    gen:
      go:
        package: store
        out: store
        emit_interface: true
        query_parameter_limit: 2
