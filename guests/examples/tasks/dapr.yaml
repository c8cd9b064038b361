version: 1
common:
  appLogDestination: console
  daprdLogDestination: console
apps:
  - appID: tasks
    appDirPath: .
    wasm: ../../../bin/guests/tasks.wasm
    daprHTTPPort: 3500
  - appID: notifier
    appDirPath: .
    wasm: ../../../bin/guests/notifier.wasm
  - appID: audit
    appDirPath: .
    wasm: ../../../bin/guests/audit.wasm
