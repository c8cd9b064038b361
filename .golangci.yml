version: "2"

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errorlint
    - misspell
    - nolintlint
    - unconvert
    - usestdlibvars
  settings:
    nolintlint:
      require-explanation: true
      require-specific: true
    # A call goes one way: front door, building block, component or app.
    depguard:
      rules:
        abi:
          files: ["**/abi/*.go", "!$test"]
          list-mode: strict
          allow: [$gostd]
        go-sdk:
          files: ["**/guests/go/**", "!$test"]
          list-mode: strict
          allow:
            - $gostd
            - github.com/berth/berth/abi
            - github.com/berth/berth/guests/go
            - github.com/berth/berth/internal/route
            - github.com/berth/berth/internal/statequery
        components:
          files: ["**/components/**"]
          deny:
            - pkg: github.com/berth/berth/host
              desc: components know nothing of the host
        # The tiers of host/internal, from the bottom. Each may import itself and those that it names.
        wire:
          files: ["**/host/internal/wire/**", "!$test"]
          list-mode: lax
          deny: &other-tiers
            - pkg: github.com/berth/berth/host
              desc: tiers import downward; see the tier's doc.go
          allow: [&wire github.com/berth/berth/host/internal/wire]
        config:
          files: ["**/host/internal/config/**", "!$test"]
          list-mode: lax
          deny: *other-tiers
          allow: [&config github.com/berth/berth/host/internal/config, *wire]
        observe:
          files: ["**/host/internal/observe/**", "!$test"]
          list-mode: lax
          deny: *other-tiers
          allow: [&observe github.com/berth/berth/host/internal/observe, *config, *wire]
        sandbox:
          files: ["**/host/internal/sandbox/**", "!$test"]
          list-mode: lax
          deny: *other-tiers
          allow: [&sandbox github.com/berth/berth/host/internal/sandbox]
        policy:
          files: ["**/host/internal/policy/**", "!$test"]
          list-mode: lax
          deny: *other-tiers
          allow: [&policy github.com/berth/berth/host/internal/policy, *sandbox, *observe, *config, *wire]
        scope:
          files: ["**/host/internal/scope/**", "!$test"]
          list-mode: lax
          deny: *other-tiers
          allow: [&scope github.com/berth/berth/host/internal/scope, *policy, *sandbox, *observe, *config, *wire]
        durable:
          files: ["**/host/internal/durable/**", "!$test"]
          list-mode: lax
          deny: *other-tiers
          allow: [&durable github.com/berth/berth/host/internal/durable, *scope, *policy, *sandbox, *observe, *config, *wire]
        app:
          files: ["**/host/internal/app/**", "!$test"]
          list-mode: lax
          deny: *other-tiers
          allow: [&app github.com/berth/berth/host/internal/app, *durable, *scope, *policy, *sandbox, *observe, *config, *wire]
        cluster:
          files: ["**/host/internal/cluster/**", "!$test"]
          list-mode: lax
          deny: *other-tiers
          allow: [&cluster github.com/berth/berth/host/internal/cluster, &app-itself github.com/berth/berth/host/internal/app$, *durable, *scope, *policy, *sandbox, *observe, *config, *wire]
        block:
          files: ["**/host/internal/block/**", "!$test"]
          list-mode: lax
          deny: *other-tiers
          allow: [&block github.com/berth/berth/host/internal/block, *cluster, *app-itself, *durable, *scope, *policy, *sandbox, *observe, *config, *wire]
        door:
          files: ["**/host/internal/door/**", "!$test"]
          list-mode: lax
          deny: *other-tiers
          allow: [&door github.com/berth/berth/host/internal/door, *block, *cluster, *app, *durable, *scope, *policy, *sandbox, *observe, *config, *wire]
        test-only:
          files: ["!$test", "!**/tests/**", "!**/bench/**", "!**/conformance/**"]
          deny:
            - pkg: github.com/dapr/go-sdk
              desc: for tests only
            - pkg: github.com/dapr/kit
              desc: for tests only
            - pkg: pgregory.net/rapid
              desc: for tests only
  exclusions:
    presets: [std-error-handling]
    rules:
      # Importing net/http would make a guest far larger.
      - path: guests/
        linters: [usestdlibvars]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0

formatters:
  enable: [gofmt]
