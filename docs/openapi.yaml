openapi: 3.1.0
info:
  title: Berth's HTTP API
  version: "1.0"
  description: >-
    Dapr's HTTP API, as Berth serves it. A key, topic or method may hold slashes. Query parameters
    named metadata.NAME carry a component's options. Berth's own routes are in openapi-admin.yaml.
servers: [{url: "http://127.0.0.1:3500"}]
security: [{}, {token: []}]
components:
  securitySchemes:
    token: {type: apiKey, in: header, name: dapr-api-token}
  parameters:
    app: &app {name: app, in: path, required: true, schema: {type: string}}
    component: &component {name: component, in: path, required: true, schema: {type: string}}
    id: &id {name: id, in: path, required: true, schema: {type: string}}
    key: &key {name: key, in: path, required: true, schema: {type: string}}
    method: &method {name: method, in: path, required: true, schema: {type: string}}
    name: &name {name: name, in: path, required: true, schema: {type: string}}
    pubsub: &pubsub {name: pubsub, in: path, required: true, schema: {type: string}}
    store: &store {name: store, in: path, required: true, schema: {type: string}}
    topic: &topic {name: topic, in: path, required: true, schema: {type: string}}
    type: &type {name: type, in: path, required: true, schema: {type: string}}
  responses:
    error: &error {description: The call failed, content: {application/json: {schema: {$ref: "#/components/schemas/Error"}}}}
    empty: &empty {description: No content}
  schemas:
    Error:
      type: object
      properties: {errorCode: {type: string}, message: {type: string}, details: {type: array, items: {type: object}}}
    StateWrite:
      type: object
      properties: {key: {type: string}, value: {}, etag: {type: string}, metadata: {type: object, additionalProperties: {type: string}}, options: {$ref: "#/components/schemas/StateOptions"}}
    StateOptions:
      type: object
      properties: {concurrency: {type: string, enum: [first-write, last-write]}, consistency: {type: string, enum: [eventual, strong]}}
    StateItem:
      type: object
      properties: {key: {type: string}, data: {}, etag: {type: string}, metadata: {type: object, additionalProperties: {type: string}}, error: {type: string}}
    Keys:
      type: object
      properties: {keys: {type: array, items: {type: string}}, metadata: {type: object, additionalProperties: {type: string}}}
    Operation:
      type: object
      properties: {operation: {type: string, enum: [upsert, delete]}, request: {$ref: "#/components/schemas/StateWrite"}}
    Transaction:
      type: object
      properties: {operations: {type: array, items: {$ref: "#/components/schemas/Operation"}}, metadata: {type: object, additionalProperties: {type: string}}}
    Entry:
      type: object
      properties: {entryId: {type: string}, event: {}, contentType: {type: string}, metadata: {type: object, additionalProperties: {type: string}}}
    Lock:
      type: object
      properties: {resourceId: {type: string}, lockOwner: {type: string}, expiryInSeconds: {type: integer}}
    Locked:
      type: object
      properties: {success: {type: boolean}, fencingToken: {type: integer}}
    LockStatus:
      type: object
      properties: {status: {type: integer}}
    Job:
      type: object
      properties: {name: {type: string}, schedule: {type: string}, dueTime: {type: string}, ttl: {type: string}, repeats: {type: integer}, data: {}, overwrite: {type: boolean}, failurePolicy: {type: object}, missedRunPolicy: {type: string, enum: [once, skip, all]}}
    Jobs:
      type: object
      properties: {jobs: {type: array, items: {$ref: "#/components/schemas/Job"}}, after: {type: string}}
    Alarm:
      type: object
      properties: {dueTime: {type: string}, period: {type: string}, ttl: {type: string}, data: {}, callback: {type: string}, failurePolicy: {type: object}}
    Principal:
      type: object
      properties: {id: {type: string}, roles: {type: array, items: {type: string}}, attr: {type: object}, policyVersion: {type: string}, scope: {type: string}}
    Resource:
      type: object
      properties: {kind: {type: string}, id: {type: string}, attr: {type: object}, policyVersion: {type: string}, scope: {type: string}}
    Access:
      type: object
      properties: {resource: {$ref: "#/components/schemas/Resource"}, actions: {type: array, items: {type: string}}}
    Check:
      type: object
      properties: {principal: {$ref: "#/components/schemas/Principal"}, resources: {type: array, items: {$ref: "#/components/schemas/Access"}}, metadata: {type: object}, explain: {type: boolean}}
    Decision:
      type: object
      properties: {resource: {$ref: "#/components/schemas/Resource"}, actions: {type: object, additionalProperties: {type: string}}, rules: {type: object, additionalProperties: {type: string}}, outputs: {type: array, items: {type: object}}}
    Decisions:
      type: object
      properties: {allowed: {type: boolean}, results: {type: array, items: {$ref: "#/components/schemas/Decision"}}, policyVersion: {type: string}}
paths:
  /v1.0/invoke/{app}/method/{method}:
    parameters: [*app, *method]
    post: &post-invoke-app-method-method
      summary: Call an app, and get its reply whatever the status
      requestBody: {content: {"*/*": {}}}
      responses: {"200": {description: OK, content: {"*/*": {}}}, default: *error}
    get: *post-invoke-app-method-method
    put: *post-invoke-app-method-method
    patch: *post-invoke-app-method-method
    delete: *post-invoke-app-method-method
    head: *post-invoke-app-method-method
    options: *post-invoke-app-method-method
  /v1.0/state/{store}:
    parameters: [*store]
    get:
      summary: List keys in order, with their values
      parameters:
        - {name: prefix, in: query, schema: {type: string}}
        - {name: after, in: query, schema: {type: string}}
        - {name: limit, in: query, schema: {type: integer}}
        - {name: metadata.tenant, in: query, schema: {type: string}}
      responses: {"200": {description: OK, content: {application/json: {schema: {type: object, properties: {items: {type: array, items: {$ref: "#/components/schemas/StateItem"}}, after: {type: string}}}}}}, default: *error}
    post: &post-state-store
      summary: Save keys
      parameters:
        - {name: metadata.tenant, in: query, schema: {type: string}}
      requestBody: {content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/StateWrite"}}}}}
      responses: {"204": *empty, default: *error}
    put: *post-state-store
  /v1.0/state/{store}/{key}:
    parameters: [*store, *key]
    get:
      summary: Read a key, with its ETag in a header
      parameters:
        - {name: consistency, in: query, schema: {type: string}}
        - {name: metadata.tenant, in: query, schema: {type: string}}
      responses: {"200": {description: OK, content: {application/json: {schema: {}}}}, "204": *empty, default: *error}
    delete:
      summary: Delete a key
      parameters:
        - {name: If-Match, in: header, schema: {type: string}}
        - {name: concurrency, in: query, schema: {type: string}}
        - {name: consistency, in: query, schema: {type: string}}
        - {name: metadata.tenant, in: query, schema: {type: string}}
      responses: {"204": *empty, default: *error}
  /v1.0/state/{store}/bulk:
    parameters: [*store]
    post: &post-state-store-bulk
      summary: Read several keys
      parameters:
        - {name: metadata.tenant, in: query, schema: {type: string}}
      requestBody: {content: {application/json: {schema: {$ref: "#/components/schemas/Keys"}}}}
      responses: {"200": {description: OK, content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/StateItem"}}}}}, default: *error}
    put: *post-state-store-bulk
  /v1.0-alpha1/state/{store}/query:
    parameters: [*store]
    post: &post-state-store-query
      summary: Find the values that match a filter
      parameters:
        - {name: metadata.tenant, in: query, schema: {type: string}}
      requestBody: {content: {application/json: {schema: {type: object, properties: {prefix: {type: string}, filter: {type: object}, sort: {type: array, items: {type: object}}, page: {type: object}}}}}}
      responses: {"200": {description: OK, content: {application/json: {schema: {type: object, properties: {results: {type: array, items: {$ref: "#/components/schemas/StateItem"}}, token: {type: string}}}}}}, "204": *empty, default: *error}
    put: *post-state-store-query
  /v1.0/state/{store}/transaction:
    parameters: [*store]
    post: &post-state-store-transaction
      summary: Make several writes, or none
      parameters:
        - {name: metadata.tenant, in: query, schema: {type: string}}
      requestBody: {content: {application/json: {schema: {$ref: "#/components/schemas/Transaction"}}}}
      responses: {"204": *empty, default: *error}
    put: *post-state-store-transaction
  /v1.0/publish/{pubsub}/{topic}:
    parameters: [*pubsub, *topic]
    post: &post-publish-pubsub-topic
      summary: Publish an event
      parameters:
        - {name: metadata.rawPayload, in: query, schema: {type: string}}
        - {name: metadata.ttlInSeconds, in: query, schema: {type: string}}
        - {name: metadata.partitionKey, in: query, schema: {type: string}}
      requestBody: {content: {"*/*": {}}}
      responses: {"204": *empty, default: *error}
    put: *post-publish-pubsub-topic
  /v1.0/publish/{pubsub}:
    parameters: [*pubsub]
    post: &post-publish-pubsub
      summary: Always fails, to say that the topic is missing
      responses: {default: *error}
    put: *post-publish-pubsub
  /v1.0/publish/bulk/{pubsub}/{topic}: &publish-bulk-pubsub-topic
    parameters: [*pubsub, *topic]
    post: &post-publish-bulk-pubsub-topic
      summary: Publish several events
      requestBody: {content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Entry"}}}}}
      responses: {"204": *empty, default: *error}
    put: *post-publish-bulk-pubsub-topic
  /v1.0-alpha1/publish/bulk/{pubsub}/{topic}: *publish-bulk-pubsub-topic
  /v1.0/secrets/{store}/{key}:
    parameters: [*store, *key]
    get:
      summary: Read a secret
      responses: {"200": {description: OK, content: {application/json: {schema: {type: object, additionalProperties: {type: string}}}}}, default: *error}
  /v1.0/secrets/{store}/bulk:
    parameters: [*store]
    get:
      summary: Read every secret
      responses: {"200": {description: OK, content: {application/json: {schema: {type: object, additionalProperties: {type: object, additionalProperties: {type: string}}}}}}, default: *error}
  /v1.0/bindings/{name}:
    parameters: [*name]
    post: &post-binding
      summary: Carry out an operation on an output binding
      requestBody: {content: {application/json: {schema: {type: object, required: [operation], properties: {operation: {type: string}, data: {}, metadata: {type: object, additionalProperties: {type: string}}}}}}}
      responses: {"200": {description: "The binding's answer, with its metadata in headers named metadata.*"}, "204": *empty, default: *error}
    put: *post-binding
  /v1.0/configuration/{store}: &configuration
    parameters: [*store, &keys {name: key, in: query, schema: {type: array, items: {type: string}}}]
    get:
      summary: Read some items, or all
      responses: {"200": {description: OK, content: {application/json: {schema: {type: object, additionalProperties: {type: object, properties: {value: {type: string}, version: {type: string}, metadata: {type: object}}}}}}}, "204": *empty, default: *error}
  /v1.0-alpha1/configuration/{store}: *configuration
  /v1.0/configuration/{store}/subscribe: &configuration-subscribe
    parameters: [*store, *keys]
    get:
      summary: Have changes posted to the app
      responses: {"200": {description: OK, content: {application/json: {schema: {type: object, properties: {id: {type: string}}}}}}, default: *error}
  /v1.0-alpha1/configuration/{store}/subscribe: *configuration-subscribe
  /v1.0/configuration/{store}/{id}/unsubscribe: &configuration-unsubscribe
    parameters: [*store, *id]
    get:
      summary: End a subscription
      responses: {"200": {description: OK, content: {application/json: {schema: {type: object, properties: {ok: {type: boolean}}}}}}, default: *error}
  /v1.0-alpha1/configuration/{store}/{id}/unsubscribe: *configuration-unsubscribe
  /v1.0-alpha1/lock/{store}:
    parameters: [*store]
    post:
      summary: Take a lock
      requestBody: {content: {application/json: {schema: {$ref: "#/components/schemas/Lock"}}}}
      responses: {"200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/Locked"}}}}, default: *error}
  /v1.0-alpha1/lock/{store}/renew:
    parameters: [*store]
    post:
      summary: Extend a lock
      requestBody: {content: {application/json: {schema: {$ref: "#/components/schemas/Lock"}}}}
      responses: {"200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/LockStatus"}}}}, default: *error}
  /v1.0-alpha1/unlock/{store}:
    parameters: [*store]
    post:
      summary: Free a lock
      requestBody: {content: {application/json: {schema: {$ref: "#/components/schemas/Lock"}}}}
      responses: {"200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/LockStatus"}}}}, default: *error}
  /v1.0/jobs: &jobs
    get:
      summary: List jobs
      parameters:
        - {name: prefix, in: query, schema: {type: string}}
        - {name: after, in: query, schema: {type: string}}
      responses: {"200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/Jobs"}}}}, default: *error}
    delete:
      summary: Delete the jobs whose names have a prefix
      parameters:
        - {name: prefix, in: query, required: true, schema: {type: string}}
      responses: {"204": *empty, default: *error}
  /v1.0-alpha1/jobs: *jobs
  /v1.0/jobs/{name}: &jobs-name
    parameters: [*name]
    post: &post-jobs-name
      summary: Schedule a job
      requestBody: {content: {application/json: {schema: {$ref: "#/components/schemas/Job"}}}}
      responses: {"204": *empty, default: *error}
    put: *post-jobs-name
    get:
      summary: Read a job
      responses: {"200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/Job"}}}}, default: *error}
    delete:
      summary: Delete a job
      responses: {"204": *empty, default: *error}
  /v1.0-alpha1/jobs/{name}: *jobs-name
  /v1.0/actors/{type}/{id}/method/{method}:
    parameters: [*type, *id, *method]
    post: &post-actors-type-id-method-method
      summary: Call an actor
      requestBody: {content: {"*/*": {}}}
      responses: {"200": {description: OK, content: {"*/*": {}}}, default: *error}
    get: *post-actors-type-id-method-method
    put: *post-actors-type-id-method-method
    delete: *post-actors-type-id-method-method
  /v1.0/actors/{type}/{id}/state:
    parameters: [*type, *id]
    post: &post-actors-type-id-state
      summary: Change an actor's state
      requestBody: {content: {application/json: {schema: {type: array, items: {$ref: "#/components/schemas/Operation"}}}}}
      responses: {"204": *empty, default: *error}
    put: *post-actors-type-id-state
  /v1.0/actors/{type}/{id}/state/{key}:
    parameters: [*type, *id, *key]
    get:
      summary: Read a key of an actor's state
      responses: {"200": {description: OK, content: {application/json: {schema: {}}}}, "204": *empty, default: *error}
  /v1.0/actors/{type}/{id}/reminders/{name}:
    parameters: [*type, *id, *name]
    post: &post-actors-type-id-reminders-name
      summary: Set a reminder
      requestBody: {content: {application/json: {schema: {$ref: "#/components/schemas/Alarm"}}}}
      responses: {"204": *empty, default: *error}
    put: *post-actors-type-id-reminders-name
    get:
      summary: Read a reminder
      responses: {"200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/Alarm"}}}}, default: *error}
    delete:
      summary: Delete a reminder
      responses: {"204": *empty, default: *error}
  /v1.0/actors/{type}/{id}/timers/{name}:
    parameters: [*type, *id, *name]
    post: &post-actors-type-id-timers-name
      summary: Set a timer
      requestBody: {content: {application/json: {schema: {$ref: "#/components/schemas/Alarm"}}}}
      responses: {"204": *empty, default: *error}
    put: *post-actors-type-id-timers-name
    delete:
      summary: Delete a timer
      responses: {"204": *empty, default: *error}
  /v1.0/crypto/{component}/encrypt: &crypto-component-encrypt
    parameters: [*component]
    put: &put-crypto-component-encrypt
      summary: Encrypt a stream
      parameters:
        - {name: dapr-key-name, in: header, required: true, schema: {type: string}}
        - {name: dapr-key-wrap-algorithm, in: header, schema: {type: string}}
        - {name: dapr-data-encryption-cipher, in: header, schema: {type: string}}
      requestBody: {content: {"application/octet-stream": {}}}
      responses: {"200": {description: OK, content: {"application/octet-stream": {}}}, default: *error}
    post: *put-crypto-component-encrypt
  /v1.0-alpha1/crypto/{component}/encrypt: *crypto-component-encrypt
  /v1.0/crypto/{component}/decrypt: &crypto-component-decrypt
    parameters: [*component]
    put: &put-crypto-component-decrypt
      summary: Decrypt a stream
      parameters:
        - {name: dapr-key-name, in: header, schema: {type: string}}
      requestBody: {content: {"application/octet-stream": {}}}
      responses: {"200": {description: OK, content: {"application/octet-stream": {}}}, default: *error}
    post: *put-crypto-component-decrypt
  /v1.0-alpha1/crypto/{component}/decrypt: *crypto-component-decrypt
  /v1.0/crypto/{component}/rewrap: &crypto-component-rewrap
    parameters: [*component]
    put: &put-crypto-component-rewrap
      summary: Bring an encrypted stream under another key
      parameters:
        - {name: dapr-key-name, in: header, required: true, schema: {type: string}}
        - {name: berth-old-key-name, in: header, schema: {type: string}}
      requestBody: {content: {"application/octet-stream": {}}}
      responses: {"200": {description: OK, content: {"application/octet-stream": {}}}, default: *error}
    post: *put-crypto-component-rewrap
  /v1.0-alpha1/crypto/{component}/rewrap: *crypto-component-rewrap
  /v1.0/subtlecrypto/{component}/getkey: &subtlecrypto-component-getkey
    parameters: [*component]
    post:
      summary: Read a public key
      requestBody: {content: {application/json: {schema: {type: object}}}}
      responses: {"200": {description: OK, content: {application/json: {schema: {type: object}}}}, default: *error}
  /v1.0-alpha1/subtlecrypto/{component}/getkey: *subtlecrypto-component-getkey
  /v1.0/subtlecrypto/getkey: &subtlecrypto-getkey
    post:
      summary: Read a public key, with the component named in the body
      requestBody: {content: {application/json: {schema: {type: object}}}}
      responses: {"200": {description: OK, content: {application/json: {schema: {type: object}}}}, default: *error}
  /v1.0-alpha1/subtlecrypto/getkey: *subtlecrypto-getkey
  /v1.0/subtlecrypto/{component}/encrypt: &subtlecrypto-component-encrypt
    parameters: [*component]
    post:
      summary: Encrypt a value
      requestBody: {content: {application/json: {schema: {type: object}}}}
      responses: {"200": {description: OK, content: {application/json: {schema: {type: object}}}}, default: *error}
  /v1.0-alpha1/subtlecrypto/{component}/encrypt: *subtlecrypto-component-encrypt
  /v1.0/subtlecrypto/encrypt: &subtlecrypto-encrypt
    post:
      summary: Encrypt a value, with the component named in the body
      requestBody: {content: {application/json: {schema: {type: object}}}}
      responses: {"200": {description: OK, content: {application/json: {schema: {type: object}}}}, default: *error}
  /v1.0-alpha1/subtlecrypto/encrypt: *subtlecrypto-encrypt
  /v1.0/subtlecrypto/{component}/decrypt: &subtlecrypto-component-decrypt
    parameters: [*component]
    post:
      summary: Decrypt a value
      requestBody: {content: {application/json: {schema: {type: object}}}}
      responses: {"200": {description: OK, content: {application/json: {schema: {type: object}}}}, default: *error}
  /v1.0-alpha1/subtlecrypto/{component}/decrypt: *subtlecrypto-component-decrypt
  /v1.0/subtlecrypto/decrypt: &subtlecrypto-decrypt
    post:
      summary: Decrypt a value, with the component named in the body
      requestBody: {content: {application/json: {schema: {type: object}}}}
      responses: {"200": {description: OK, content: {application/json: {schema: {type: object}}}}, default: *error}
  /v1.0-alpha1/subtlecrypto/decrypt: *subtlecrypto-decrypt
  /v1.0/subtlecrypto/{component}/wrapkey: &subtlecrypto-component-wrapkey
    parameters: [*component]
    post:
      summary: Wrap a key
      requestBody: {content: {application/json: {schema: {type: object}}}}
      responses: {"200": {description: OK, content: {application/json: {schema: {type: object}}}}, default: *error}
  /v1.0-alpha1/subtlecrypto/{component}/wrapkey: *subtlecrypto-component-wrapkey
  /v1.0/subtlecrypto/wrapkey: &subtlecrypto-wrapkey
    post:
      summary: Wrap a key, with the component named in the body
      requestBody: {content: {application/json: {schema: {type: object}}}}
      responses: {"200": {description: OK, content: {application/json: {schema: {type: object}}}}, default: *error}
  /v1.0-alpha1/subtlecrypto/wrapkey: *subtlecrypto-wrapkey
  /v1.0/subtlecrypto/{component}/unwrapkey: &subtlecrypto-component-unwrapkey
    parameters: [*component]
    post:
      summary: Unwrap a key
      requestBody: {content: {application/json: {schema: {type: object}}}}
      responses: {"200": {description: OK, content: {application/json: {schema: {type: object}}}}, default: *error}
  /v1.0-alpha1/subtlecrypto/{component}/unwrapkey: *subtlecrypto-component-unwrapkey
  /v1.0/subtlecrypto/unwrapkey: &subtlecrypto-unwrapkey
    post:
      summary: Unwrap a key, with the component named in the body
      requestBody: {content: {application/json: {schema: {type: object}}}}
      responses: {"200": {description: OK, content: {application/json: {schema: {type: object}}}}, default: *error}
  /v1.0-alpha1/subtlecrypto/unwrapkey: *subtlecrypto-unwrapkey
  /v1.0/subtlecrypto/{component}/sign: &subtlecrypto-component-sign
    parameters: [*component]
    post:
      summary: Sign a digest
      requestBody: {content: {application/json: {schema: {type: object}}}}
      responses: {"200": {description: OK, content: {application/json: {schema: {type: object}}}}, default: *error}
  /v1.0-alpha1/subtlecrypto/{component}/sign: *subtlecrypto-component-sign
  /v1.0/subtlecrypto/sign: &subtlecrypto-sign
    post:
      summary: Sign a digest, with the component named in the body
      requestBody: {content: {application/json: {schema: {type: object}}}}
      responses: {"200": {description: OK, content: {application/json: {schema: {type: object}}}}, default: *error}
  /v1.0-alpha1/subtlecrypto/sign: *subtlecrypto-sign
  /v1.0/subtlecrypto/{component}/verify: &subtlecrypto-component-verify
    parameters: [*component]
    post:
      summary: Verify a signature
      requestBody: {content: {application/json: {schema: {type: object}}}}
      responses: {"200": {description: OK, content: {application/json: {schema: {type: object}}}}, default: *error}
  /v1.0-alpha1/subtlecrypto/{component}/verify: *subtlecrypto-component-verify
  /v1.0/subtlecrypto/verify: &subtlecrypto-verify
    post:
      summary: Verify a signature, with the component named in the body
      requestBody: {content: {application/json: {schema: {type: object}}}}
      responses: {"200": {description: OK, content: {application/json: {schema: {type: object}}}}, default: *error}
  /v1.0-alpha1/subtlecrypto/verify: *subtlecrypto-verify
  /v1.0/gatekeeper/check: &gatekeeper-check
    post:
      summary: Decide actions on resources
      parameters:
        - {name: explain, in: query, schema: {type: string}}
      requestBody: {content: {application/json: {schema: {$ref: "#/components/schemas/Check"}}}}
      responses: {"200": {description: OK, content: {application/json: {schema: {$ref: "#/components/schemas/Decisions"}}}}, default: *error}
  /v1.0-alpha1/gatekeeper/check: *gatekeeper-check
  /v1.0/gatekeeper/filter: &gatekeeper-filter
    post:
      summary: Get the condition under which resources are allowed
      parameters:
        - {name: format, in: query, schema: {type: string}}
        - {name: dialect, in: query, schema: {type: string}}
      requestBody: {content: {application/json: {schema: {type: object}}}}
      responses: {"200": {description: OK, content: {application/json: {schema: {type: object}}}}, default: *error}
  /v1.0-alpha1/gatekeeper/filter: *gatekeeper-filter
  /v1.0/metadata:
    get:
      summary: Describe the app and its components
      responses: {"200": {description: OK, content: {application/json: {schema: {type: object}}}}, default: *error}
  /v1.0/metadata/{key}:
    parameters: [*key]
    put:
      summary: Keep a note in the metadata
      requestBody: {content: {"text/plain": {}}}
      responses: {"204": *empty, default: *error}
  /v1.0/healthz:
    get:
      summary: Ask whether the app and its API are ready
      responses: {"204": *empty, default: *error}
  /v1.0/healthz/outbound:
    get:
      summary: Ask whether the API is ready
      responses: {"204": *empty, default: *error}
  /v1.0/shutdown:
    post:
      summary: Stop the sidecar
      responses: {"204": *empty, default: *error}
