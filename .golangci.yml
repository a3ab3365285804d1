version: "2"

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - errorlint
    - gocritic
    - misspell
    - nolintlint
    - revive
    - unconvert
    - unparam
  exclusions:
    rules:
      - {path: ^integration/, linters: [unparam]} # each build tag uses only part of what the helpers offer
  settings:
    depguard:
      rules:
        client:
          files: ["**/client/*.go", "**/internal/driver/*.go", "!$test"]
          deny:
            - {pkg: github.com/dgraph-io, desc: the client imports no server package}
            - {pkg: github.com/redis, desc: the peers are for the benchmark alone}
            - {pkg: github.com/bradfitz, desc: the peers are for the benchmark alone}
            - {pkg: github.com/go-zookeeper, desc: the client gets the map from a node}
            - {pkg: github.com/hydradb/hydradb/internal/server/node, desc: the client imports no server package}
            - {pkg: github.com/hydradb/hydradb/persist, desc: the client imports no server package}
            - {pkg: github.com/hydradb/hydradb/replication, desc: the client imports no server package}
            - {pkg: github.com/hydradb/hydradb/shard, desc: the client imports no server package}
            - {pkg: github.com/hydradb/hydradb/swat, desc: the client imports no server package}
    gocritic:
      disabled-checks: [dupSubExpr] # it misreads the code that cgo generates
    nolintlint:
      require-explanation: true
      require-specific: true

formatters:
  enable: [gofmt]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
