openapi: 3.1.0
info:
  title: Berth's admin API
  version: "1"
  description: >-
    The routes that operate a host. Where a route acts as an app, "-" names the host's own.
    Under /apps/{app}/api/, every route of openapi.yaml is served as that app.
servers: [{url: "http://127.0.0.1:3510/berth/v1"}]
security: [{token: []}]
components:
  securitySchemes:
    token: {type: http, scheme: bearer}
  parameters:
    app: &app {name: app, in: path, required: true, schema: {type: string}}
    id: &id {name: id, in: path, required: true, schema: {type: string}}
    name: &name {name: name, in: path, required: true, schema: {type: string}}
    pubsub: &pubsub {name: pubsub, in: path, required: true, schema: {type: string}}
    store: &store {name: store, in: path, required: true, schema: {type: string}}
  responses:
    error: &error {description: The call failed, content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}}
  schemas:
    Error:
      type: object
      properties: {errorCode: {type: string}, message: {type: string}}
    App:
      type: object
      properties: {id: {type: string}, namespace: {type: string}, kind: {type: string}, status: {type: string, enum: [starting, running, unhealthy, idle, failed]}, warnings: {type: array, items: {type: string}}, version: {type: integer}, versions: {type: array, items: {$ref: "#/components/schemas/Version"}}, manifest: {type: object}, settings: {$ref: "#/components/schemas/Settings"}, instances: {type: integer}, memory: {type: integer}, appPort: {type: integer}, httpPort: {type: integer}, grpcPort: {type: integer}, expose: {type: array, items: {type: string}}, ingress: {type: string}, lost: {type: array, items: {type: string}}}
    Version:
      type: object
      properties: {number: {type: integer}, digest: {type: string}, size: {type: integer}, deployedAt: {type: string, format: date-time}, settings: {$ref: "#/components/schemas/Settings"}, manifest: {type: object}, static: {type: object, properties: {digest: {type: string}, files: {type: integer}, size: {type: integer}}}}
    Settings:
      type: object
      properties: {limits: {type: object, additionalProperties: {type: integer}}, grants: {type: object, additionalProperties: {type: array, items: {type: string}}}, freshInstance: {type: boolean}, expose: {type: array, items: {type: string}}, vars: {type: object, additionalProperties: {type: string}}, jobs: {type: array, items: {type: object, properties: {name: {type: string}, schedule: {type: string}, data: {}}}}}
    Job:
      type: object
      properties: {name: {type: string}, schedule: {type: string}, dueTime: {type: string}, ttl: {type: string}, repeats: {type: integer}, tenant: {type: string}, status: {type: string}, nextRun: {type: string, format: date-time}, attempt: {type: integer}, runs: {type: integer}}
    Jobs:
      type: object
      properties: {jobs: {type: array, items: {$ref: "#/components/schemas/Job"}}, after: {type: string}}
    Reminder:
      type: object
      properties: {actorId: {type: string}, tenant: {type: string}, name: {type: string}, period: {type: string}, nextRun: {type: string, format: date-time}}
    FailedRun:
      type: object
      properties: {id: {type: string}, kind: {enum: [job, reminder, request]}, name: {type: string}, actorType: {type: string}, actorId: {type: string}, tenant: {type: string}, attempts: {type: integer}, scheduledAt: {type: string, format: date-time}, failedAt: {type: string, format: date-time}, error: {type: string}}
    FailedRuns:
      type: object
      properties: {runs: {type: array, items: {$ref: "#/components/schemas/FailedRun"}}, after: {type: string}}
    Deleted:
      type: object
      properties: {deleted: {type: integer}}
    Run:
      type: object
      properties: {runId: {type: string}}
    Attempt:
      type: object
      properties: {name: {type: string}, runId: {type: string}, attempt: {type: integer}, status: {type: string}, scheduledAt: {type: string, format: date-time}, startedAt: {type: string, format: date-time}, error: {type: string}}
    Subscription:
      type: object
      properties: {appId: {type: string}, pubsub: {type: string}, topic: {type: string}, group: {type: string}, deadLetterTopic: {type: string}, lag: {type: integer}, pending: {type: integer}, error: {type: string}}
    DeadLetter:
      type: object
      properties: {reason: {type: string}, attempts: {type: integer}, topic: {type: string}, group: {type: string}}
    Message:
      type: object
      properties: {id: {type: string}, event: {type: object}, data: {type: string, contentEncoding: base64}, deadLetter: {$ref: "#/components/schemas/DeadLetter"}}
    Messages:
      type: object
      properties: {messages: {type: array, items: {$ref: "#/components/schemas/Message"}}, next: {type: string}}
    Group:
      type: object
      properties: {group: {type: string}, lag: {type: integer}, pending: {type: integer}}
    Replayed:
      type: object
      properties: {replayed: {type: integer}}
    Rekey:
      type: object
      properties: {cursor: {type: string}, encryptPlain: {type: boolean}}
    Rekeyed:
      type: object
      properties: {scanned: {type: integer}, rewritten: {type: integer}, unreadable: {type: object, additionalProperties: {type: string}}, next: {type: string}}
    Policy:
      type: object
      properties: {name: {type: string}, form: {type: string}, source: {type: string, enum: [folder, stored]}, size: {type: integer}, hash: {type: string}}
    Policies:
      type: object
      properties: {version: {type: string}, policies: {type: array, items: {$ref: "#/components/schemas/Policy"}}, refused: {type: string}}
    PolicyFile:
      type: object
      properties: {name: {type: string}, content: {type: string, contentEncoding: base64}}
    PolicyChange:
      type: object
      properties: {put: {type: array, items: {$ref: "#/components/schemas/PolicyFile"}}, remove: {type: array, items: {type: string}}}
    Breaker:
      type: object
      properties: {target: {type: string}, key: {type: string}, state: {type: string, enum: [closed, half-open, open]}}
    Resiliency:
      type: object
      properties: {appId: {type: string}, breakers: {type: array, items: {$ref: "#/components/schemas/Breaker"}}, events: {type: object, additionalProperties: {type: integer}}}
    Activity:
      type: object
      properties: {appId: {type: string}, errors: {type: integer}, bounds: {type: array, items: {type: number}}, buckets: {type: array, items: {type: integer}}}
    Span:
      type: object
      properties: {id: {type: string}, parent: {type: string}, appId: {type: string}, name: {type: string}, start: {type: integer}, duration: {type: integer}, error: {type: string}, attributes: {type: object, additionalProperties: {type: string}}}
    Trace:
      type: object
      properties: {id: {type: string}, spans: {type: array, items: {$ref: "#/components/schemas/Span"}}}
    Traces:
      type: object
      properties: {traces: {type: array, items: {$ref: "#/components/schemas/Trace"}}, capturing: {type: boolean}}
    Host:
      type: object
      properties: {id: {type: string}, machine: {type: string}, address: {type: string}, version: {type: string}, started: {type: string, format: date-time}, draining: {type: boolean}, leaseLeft: {type: integer}, apps: {type: array, items: {type: object}}}
    Cluster:
      type: object
      properties: {self: {type: string}, hosts: {type: array, items: {$ref: "#/components/schemas/Host"}}}
paths:
  /apps:
    get:
      summary: List the running apps
      responses: {"200": {description: OK, content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/App"}}}}}, default: *error}
  /apps/{app}:
    parameters: [*app]
    get:
      summary: Describe an app
      responses: {"200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/App"}}}}, default: *error}
    put:
      summary: Deploy a module, with its Settings as JSON in the header, or a form whose static part is a zip archive
      parameters:
        - {name: Berth-Settings, in: header, schema: {type: string}}
      requestBody: {content: {"application/wasm": {}, "multipart/form-data": {schema: {type: object, properties: {module: {type: string, format: binary}, settings: {$ref: "#/components/schemas/Settings"}, static: {type: string, format: binary}}}}}}
      responses: {"200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/App"}}}}, default: *error}
    delete:
      summary: Remove a deployed app
      responses: {"200": {description: OK, content: {application/json: {schema: {type: object}}}}, default: *error}
  /apps/{app}/rollback:
    parameters: [*app]
    post:
      summary: Go to another version, by default the one before
      parameters:
        - {name: to, in: query, schema: {type: string}}
      responses: {"200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/App"}}}}, default: *error}
  /apps/{app}/logs:
    parameters: [*app]
    get:
      summary: Read an app's recent log, and follow it
      parameters:
        - {name: follow, in: query, schema: {type: string}}
      responses: {"200": {description: OK, content: {"application/x-ndjson": {}}}, default: *error}
  /apps/{app}/jobs:
    parameters: [*app]
    get:
      summary: List an app's jobs
      parameters:
        - {name: prefix, in: query, schema: {type: string}}
        - {name: after, in: query, schema: {type: string}}
      responses: {"200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/Jobs"}}}}, default: *error}
    delete:
      summary: Delete the jobs whose names have a prefix
      parameters:
        - {name: prefix, in: query, required: true, schema: {type: string}}
      responses: {"200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/Deleted"}}}}, default: *error}
  /apps/{app}/jobs/{name}:
    parameters: [*app, *name]
    delete:
      summary: Delete a job
      responses: {"200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/Deleted"}}}}, default: *error}
  /apps/{app}/jobs/{name}/run:
    parameters: [*app, *name]
    post:
      summary: Run a job now
      responses: {"200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/Run"}}}}, default: *error}
  /apps/{app}/jobs/{name}/cancel:
    parameters: [*app, *name]
    post:
      summary: Cancel a job's current run
      responses: {"200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/Run"}}}}, default: *error}
  /apps/{app}/actors:
    parameters: [*app]
    get:
      summary: List the actor types that an app hosts, with how many of each are active on this host
      responses: {"200": {description: OK, content: {application/json: {schema: {type: array, items: {type: object, properties: {type: {type: string}, count: {type: integer}}}}}}}, default: *error}
  /apps/{app}/actors/{type}/reminders:
    parameters: [*app, {name: type, in: path, required: true, schema: {type: string}}]
    get:
      summary: List the reminders of a type, or of one actor
      parameters:
        - {name: id, in: query, schema: {type: string}}
        - {name: tenant, in: query, schema: {type: string}}
      responses: {"200": {description: OK, content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Reminder"}}}}}, default: *error}
  /apps/{app}/failed-runs:
    parameters: [*app]
    get:
      summary: List the runs of jobs and reminders that have used up their attempts
      parameters:
        - {name: after, in: query, schema: {type: string}}
      responses: {"200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/FailedRuns"}}}}, default: *error}
  /apps/{app}/failed-runs/{id}:
    parameters: [*app, *id]
    delete:
      summary: Delete a failed run
      responses: {"200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/Run"}}}}, default: *error}
  /apps/{app}/failed-runs/{id}/retry:
    parameters: [*app, *id]
    post:
      summary: Run a failed run again
      responses: {"200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/Run"}}}}, default: *error}
  /apps/{app}/job-history:
    parameters: [*app]
    get:
      summary: List the latest attempts
      parameters:
        - {name: name, in: query, schema: {type: string}}
        - {name: limit, in: query, schema: {type: string}}
      responses: {"200": {description: OK, content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Attempt"}}}}}, default: *error}
  /apps/{app}/pubsub/{pubsub}/messages:
    parameters: [*app, *pubsub]
    get:
      summary: Read a topic without consuming it
      parameters:
        - {name: topic, in: query, required: true, schema: {type: string}}
        - {name: after, in: query, schema: {type: string}}
      responses: {"200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/Messages"}}}}, default: *error}
  /apps/{app}/pubsub/{pubsub}/groups:
    parameters: [*app, *pubsub]
    get:
      summary: List a topic's consumer groups
      parameters:
        - {name: topic, in: query, required: true, schema: {type: string}}
      responses: {"200": {description: OK, content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Group"}}}}}, default: *error}
    delete:
      summary: Remove a consumer group
      parameters:
        - {name: topic, in: query, required: true, schema: {type: string}}
        - {name: group, in: query, required: true, schema: {type: string}}
      responses: {"200": {description: OK, content: {application/json: {schema: {type: object}}}}, default: *error}
  /apps/{app}/pubsub/{pubsub}/replay:
    parameters: [*app, *pubsub]
    post:
      summary: Replay one dead letter, or all
      parameters:
        - {name: topic, in: query, required: true, schema: {type: string}}
        - {name: id, in: query, schema: {type: string}}
      responses: {"200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/Replayed"}}}}, default: *error}
  /apps/{app}/state/{store}/rekey:
    parameters: [*app, *store]
    post:
      summary: Bring a page of values under the primary key
      requestBody: {content: {application/json: {schema: {$ref: "#/components/schemas/Rekey"}}}}
      responses: {"200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/Rekeyed"}}}}, default: *error}
  /apps/{app}/configuration/{store}/{key}:
    parameters: [*app, *store, {name: key, in: path, required: true, schema: {type: string}}]
    put:
      summary: Write an item of a configuration.berth store
      requestBody: {content: {application/json: {schema: {type: object, required: [value], properties: {value: {type: string}, version: {type: string}, metadata: {type: object, additionalProperties: {type: string}}}}}}}
      responses: {"200": {description: OK}, default: *error}
    delete:
      summary: Delete such an item
      responses: {"200": {description: OK}, default: *error}
  /subscriptions:
    get:
      summary: List subscriptions with their lag
      responses: {"200": {description: OK, content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Subscription"}}}}}, default: *error}
  /policies:
    get:
      summary: List the gatekeeper's policies
      responses: {"200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/Policies"}}}}, default: *error}
    post:
      summary: Store and remove policies in one step
      requestBody: {content: {application/json: {schema: {$ref: "#/components/schemas/PolicyChange"}}}}
      responses: {"200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/Policies"}}}}, default: *error}
  /resiliency:
    get:
      summary: List circuit breakers, and what policies have done
      responses: {"200": {description: OK, content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Resiliency"}}}}}, default: *error}
  /activity:
    get:
      summary: Read each app's calls since it started, by latency in milliseconds
      responses: {"200": {description: OK, content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Activity"}}}}}, default: *error}
  /traces:
    get:
      summary: List the latest traces, with times in microseconds
      responses: {"200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/Traces"}}}}, default: *error}
  /traces/capture:
    post:
      summary: Keep every new trace for a minute
      responses: {"200": {description: OK, content: {application/json: {schema: {type: object}}}}, default: *error}
  /cluster:
    get:
      summary: List the cluster's hosts, or get 404 from a host that stands alone
      responses: {"200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/Cluster"}}}}, default: *error}
  /export:
    get:
      summary: Download a backup of the embedded store
      responses: {"200": {description: OK, content: {"application/gzip": {}}}, default: *error}
  /attachments:
    post:
      summary: Run an app for as long as this request lasts, as berth run does
      requestBody: {content: {application/json: {schema: {type: object}}}}
      responses: {"200": {description: OK, content: {"application/x-ndjson": {}}}, default: *error}
  /instances:
    get:
      summary: List the apps that have API ports of their own, as berth list does
      responses: {"200": {description: OK, content: {application/json: {schema: {type: array, items: {type: object}}}}}, default: *error}
  /instances/{id}/stop:
    parameters: [*id]
    post:
      summary: Ask an instance to stop. The host's own, "-", stops the host
      responses: {"200": {description: OK, content: {application/json: {schema: {type: object}}}}, default: *error}
  /attachments/{id}/launch:
    parameters: [*id]
    put:
      summary: Say what berth run has started for an attached app
      requestBody: {content: {application/json: {schema: {type: object}}}}
      responses: {"200": {description: OK, content: {application/json: {schema: {type: object}}}}, default: *error}
  /attachments/{id}/quiesce:
    parameters: [*id]
    post:
      summary: End deliveries to an attached app
      responses: {"200": {description: OK, content: {application/json: {schema: {type: object}}}}, default: *error}
  /attachments/{id}:
    parameters: [*id]
    delete:
      summary: Detach an app
      responses: {"200": {description: OK, content: {application/json: {schema: {type: object}}}}, default: *error}
