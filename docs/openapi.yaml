openapi: 3.0.3
info:
  title: urbcast
  version: "1"
  description: >-
    The HTTP API of one urbnode member. http.md is the manual. Objects may gain
    fields, so ignore those you do not know.
  license: { name: MIT }
servers:
  - url: http://127.0.0.1:7480
security:
  - token: []
  - readToken: []
  - {}

paths:
  /v1/topics/{topic}:
    post:
      operationId: publish
      summary: Broadcast one message
      parameters:
        - name: topic
          in: path
          required: true
          description: The rest of the path, percent-decoded. It may hold slashes.
          schema: { $ref: "#/components/schemas/Topic" }
        - $ref: "#/components/parameters/timeout"
        - $ref: "#/components/parameters/order"
        - $ref: "#/components/parameters/fingerprint"
        - $ref: "#/components/parameters/key"
      requestBody:
        description: The payload, 0 bytes to 1 MiB. Its Content-Type is ignored.
        content:
          application/octet-stream: { schema: { type: string, format: binary } }
      responses:
        "200":
          description: This member has delivered the message.
          content:
            application/json: { schema: { $ref: "#/components/schemas/ID" } }
        "400": { $ref: "#/components/responses/BadInput" }
        "401": { $ref: "#/components/responses/BadToken" }
        "403": { $ref: "#/components/responses/Foreign" }
        "408": { $ref: "#/components/responses/TooSlow" }
        "413": { $ref: "#/components/responses/TooLarge" }
        "503": { $ref: "#/components/responses/NotAccepted" }
        "504": { $ref: "#/components/responses/OutcomeUnknown" }

  /v1/batch:
    post:
      operationId: publishBatch
      summary: Broadcast many messages, in order
      description: Every line is checked before any is broadcast. A batch is not atomic.
      parameters:
        - $ref: "#/components/parameters/timeout"
        - $ref: "#/components/parameters/order"
        - $ref: "#/components/parameters/fingerprint"
        - $ref: "#/components/parameters/key"
      requestBody:
        description: One object a line, 16 MiB in all. The schema is that of a line.
        content:
          application/x-ndjson: { schema: { $ref: "#/components/schemas/BatchLine" } }
          application/vnd.urbcast.batch: { schema: { type: string, format: binary } }
      responses:
        "200":
          description: This member has delivered every message.
          headers:
            Urb-Last:
              description: The last message's origin/epoch/seq. An empty batch has none.
              schema: { type: string, example: a/0/7 }
          content:
            application/json: { schema: { $ref: "#/components/schemas/Count" } }
        "400": { $ref: "#/components/responses/BadInput" }
        "401": { $ref: "#/components/responses/BadToken" }
        "403": { $ref: "#/components/responses/Foreign" }
        "408": { $ref: "#/components/responses/TooSlow" }
        "413": { $ref: "#/components/responses/TooLarge" }
        "503": { $ref: "#/components/responses/NotAccepted" }
        "504": { $ref: "#/components/responses/OutcomeUnknown" }

  /v1/messages:
    get:
      operationId: subscribe
      summary: Stream delivered messages
      parameters:
        - { name: topic, in: query, description: These topics., schema: { type: array, maxItems: 256, items: { $ref: "#/components/schemas/Topic" } } }
        - { name: prefix, in: query, description: And the topics that start so., schema: { type: array, maxItems: 256, items: { $ref: "#/components/schemas/Topic" } } }
        - { name: from, in: query, description: "now, start or a cursor.", schema: { type: string, default: now } }
        - { name: since, in: query, description: "Start this long ago, or at an RFC 3339 time, by the origins' clocks. A cursor overrides it.", schema: { type: string, example: 10m } }
        - { name: follow, in: query, description: False ends the stream at what is delivered now., schema: { type: boolean, default: true } }
        - name: heartbeat
          in: query
          description: Send an empty line, or a comment, this often; 100ms to 10m. Off by default for NDJSON, 15s for server-sent events.
          schema: { type: string, example: 5s }
        - { name: progress, in: query, description: "Add a progress event at once and then this often; 100ms to 10m.", schema: { type: string, example: 1s } }
        - { name: sync, in: query, description: First wait until all that was acknowledged anywhere is delivered here. 503 without a quorum., schema: { type: boolean, default: false } }
        - { name: timeout, in: query, description: "How long the sync may take, up to 10m.", schema: { type: string, default: 10s } }
        - { name: Last-Event-ID, in: header, description: A cursor. It overrides from., schema: { type: string } }
      responses:
        "200":
          description: One event a line, or server-sent events or binary frames if Accept asks for them.
          headers:
            Urb-Cursor:
              description: The cursor at which the stream starts.
              schema: { type: string }
          content:
            application/x-ndjson:
              schema:
                oneOf:
                  - $ref: "#/components/schemas/Message"
                  - $ref: "#/components/schemas/Gap"
                  - $ref: "#/components/schemas/Progress"
            application/vnd.urbcast.events: { schema: { type: string, format: binary } }
            text/event-stream: { schema: { type: string } }
        "400": { $ref: "#/components/responses/BadInput" }
        "401": { $ref: "#/components/responses/BadToken" }
        "403": { $ref: "#/components/responses/Foreign" }
        "503": { $ref: "#/components/responses/Unavailable" }

  /v1/kv:
    get:
      operationId: listKeys
      summary: List the map's entries, and with follow then its changes
      parameters:
        - { name: prefix, in: query, description: Only keys that start so., schema: { $ref: "#/components/schemas/Topic" } }
        - { name: follow, in: query, description: "After the entries, send a synced event and then each change.", schema: { type: boolean, default: false } }
        - &stale { name: stale, in: query, description: "Answer from this member alone, with no quorum.", schema: { type: boolean, default: false } }
        - { name: limit, in: query, description: Only so many of the first entries., schema: { type: integer, format: int64, minimum: 1 } }
        - { name: heartbeat, in: query, description: As for /v1/messages., schema: { type: string, example: 5s } }
        - $ref: "#/components/parameters/timeout"
      responses:
        "200":
          description: One event a line, in order of key, or server-sent events if Accept asks for them.
          headers:
            Urb-Count: { description: "Without follow, the number of entries.", schema: { type: integer, format: int64 } }
          content:
            application/x-ndjson: { schema: { $ref: "#/components/schemas/Change" } }
            text/event-stream: { schema: { type: string } }
        "400": { $ref: "#/components/responses/BadInput" }
        "401": { $ref: "#/components/responses/BadToken" }
        "403": { $ref: "#/components/responses/Foreign" }
        "503": { $ref: "#/components/responses/Unavailable" }

  /v1/kv/{key}:
    parameters:
      - { name: key, in: path, required: true, description: "The rest of the path, percent-decoded.", schema: { $ref: "#/components/schemas/Topic" } }
    get:
      operationId: getKey
      summary: Read a key
      parameters: [*stale, { $ref: "#/components/parameters/timeout" }]
      responses:
        "200":
          description: The value.
          content:
            application/octet-stream: { schema: { type: string, format: binary } }
        "400": { $ref: "#/components/responses/BadInput" }
        "401": { $ref: "#/components/responses/BadToken" }
        "403": { $ref: "#/components/responses/Foreign" }
        "404": { $ref: "#/components/responses/NotFound" }
        "503": { $ref: "#/components/responses/Unavailable" }
    put:
      operationId: putKey
      summary: Set a key
      parameters: [{ $ref: "#/components/parameters/timeout" }]
      requestBody:
        description: The value, 0 to 1,047,552 bytes. Its Content-Type is ignored.
        content:
          application/octet-stream: { schema: { type: string, format: binary } }
      responses:
        "200": &written
          description: The change is on the disks of a quorum.
          content:
            application/json: { schema: { type: object, required: [status], properties: { status: { type: string, enum: [ok] } } } }
        "400": { $ref: "#/components/responses/BadInput" }
        "401": { $ref: "#/components/responses/BadToken" }
        "403": { $ref: "#/components/responses/Foreign" }
        "408": { $ref: "#/components/responses/TooSlow" }
        "413": { $ref: "#/components/responses/TooLarge" }
        "503": { $ref: "#/components/responses/NotAccepted" }
        "504": { $ref: "#/components/responses/OutcomeUnknown" }
        "507": { $ref: "#/components/responses/Full" }
    delete:
      operationId: deleteKey
      summary: Delete a key, if it is there
      parameters: [{ $ref: "#/components/parameters/timeout" }]
      responses:
        "200": *written
        "400": { $ref: "#/components/responses/BadInput" }
        "401": { $ref: "#/components/responses/BadToken" }
        "403": { $ref: "#/components/responses/Foreign" }
        "503": { $ref: "#/components/responses/NotAccepted" }
        "504": { $ref: "#/components/responses/OutcomeUnknown" }

  /v1/status:
    get:
      operationId: status
      summary: This member's view of the cluster
      responses:
        "200":
          description: The status, whether the member is ready or not.
          content:
            application/json: { schema: { $ref: "#/components/schemas/Status" } }
        "401": { $ref: "#/components/responses/BadToken" }
        "403": { $ref: "#/components/responses/Foreign" }
        "503": { $ref: "#/components/responses/Unavailable" }

  /healthz:
    get:
      operationId: alive
      summary: Whether the member's actor and store answer
      security: []
      responses: &health
        "200":
          description: It is.
          content:
            application/json: { schema: { $ref: "#/components/schemas/Health" } }
        "403": { $ref: "#/components/responses/Foreign" }
        "503": { $ref: "#/components/responses/Unavailable" }

  /readyz:
    get:
      operationId: ready
      summary: Whether the member can broadcast and is up to date
      security: []
      responses: *health

  /metrics:
    get:
      operationId: metrics
      summary: Prometheus metrics
      responses:
        "200":
          description: The metrics that observability.md lists.
          content:
            text/plain: { schema: { type: string } }
        "401": { $ref: "#/components/responses/BadToken" }
        "403": { $ref: "#/components/responses/Foreign" }

  /:
    get:
      operationId: dashboard
      summary: The dashboard
      security: []
      responses:
        "200":
          description: The page, which asks for the token if one is needed.
          content:
            text/html: { schema: { type: string } }
        "403": { $ref: "#/components/responses/Foreign" }

  /assets/{file}:
    get:
      operationId: dashboardFile
      summary: A file of the dashboard
      security: []
      parameters:
        - { name: file, in: path, required: true, schema: { type: string } }
      responses:
        "200":
          description: The file.
          content:
            "*/*": { schema: { type: string } }
        "403": { $ref: "#/components/responses/Foreign" }
        "404": { $ref: "#/components/responses/NotFound" }

  /dashboard/earlier:
    get:
      operationId: dashboardEarlier
      summary: A cursor moved back by up to 100 messages of each origin, for the dashboard
      parameters:
        - { name: cursor, in: query, required: true, schema: { type: string } }
      responses:
        "200":
          description: The cursor.
          content:
            application/json: { schema: { type: object, required: [cursor], properties: { cursor: { type: string } } } }
        "400": { $ref: "#/components/responses/BadInput" }
        "401": { $ref: "#/components/responses/BadToken" }
        "403": { $ref: "#/components/responses/Foreign" }

  /dev/members:
    get:
      operationId: devMembers
      summary: Every member, with its own status
      tags: [urbnode dev only]
      responses:
        "200":
          description: The members.
          content:
            application/json: { schema: { type: array, items: { $ref: "#/components/schemas/DevMember" } } }
        "401": { $ref: "#/components/responses/BadToken" }
        "403": { $ref: "#/components/responses/Foreign" }

  /dev/crash/{member}:
    parameters: &member
      - { name: member, in: path, required: true, schema: { type: string } }
    post:
      operationId: devCrash
      summary: Stop a member with no word to the others
      tags: [urbnode dev only]
      responses: &fault
        "200":
          description: The member, afterwards.
          content:
            application/json: { schema: { $ref: "#/components/schemas/DevMember" } }
        "401": { $ref: "#/components/responses/BadToken" }
        "403": { $ref: "#/components/responses/Foreign" }
        "404": { $ref: "#/components/responses/NotFound" }
        "409": { $ref: "#/components/responses/WrongState" }
  /dev/restart/{member}:
    parameters: *member
    post: { operationId: devRestart, summary: Start a crashed member from its store, tags: [urbnode dev only], responses: *fault }
  /dev/partition/{member}:
    parameters: *member
    post: { operationId: devPartition, summary: Cut a member off from the others, tags: [urbnode dev only], responses: *fault }
  /dev/heal/{member}:
    parameters: *member
    post: { operationId: devHeal, summary: End a member's partition, tags: [urbnode dev only], responses: *fault }
  /dev/scramble/{member}:
    parameters: *member
    post: { operationId: devScramble, summary: Overwrite a member's protocol state at random, tags: [urbnode dev only], responses: *fault }

components:
  securitySchemes:
    token: { type: http, scheme: bearer, description: Needed if the member has a --token-file. }
    readToken: { type: apiKey, in: query, name: access_token, description: "The token in --read-token-file, which allows GET only. It also works as a bearer token." }

  parameters:
    key:
      name: Idempotency-Key
      in: header
      description: The same request under the same key, to any member, delivers nothing twice.
      schema: { type: string, minLength: 1, maxLength: 255 }
    fingerprint:
      name: fingerprint
      in: query
      description: In place of a key, for a client that may cut a retry otherwise than the first attempt.
      schema: { type: string, pattern: '^[0-9a-fA-F]{32}\.[0-9]+(\.again)?$' }
    timeout:
      name: timeout
      in: query
      description: How long to wait for delivery, up to 10m. The default is 10s, and 2s more for each MiB of a batch.
      schema: { type: string, example: 10s }
    order:
      name: order
      in: query
      description: Overrides the member's --order.
      schema: { type: string, enum: [fifo, causal] }

  responses:
    BadInput:
      description: Bad input. Nothing was broadcast.
      content: &error
        application/json: { schema: { $ref: "#/components/schemas/Error" } }
    BadToken: { description: The token is missing or wrong., content: *error }
    Foreign: { description: "The request comes from a foreign web page, names a foreign Host, or would write with the read-only token.", content: *error }
    NotFound: { description: There is no such thing., content: *error }
    TooSlow: { description: The body took too long. Nothing was broadcast., content: *error }
    WrongState: { description: The member's state does not allow it., content: *error }
    TooLarge: { description: A payload or the batch is over its limit. Nothing was broadcast., content: *error }
    Full: { description: The map is at a limit. Nothing was written., content: *error }
    NotAccepted: { description: "Nothing was accepted or will be delivered, so a retry is safe.", content: *error }
    Unavailable: { description: "The member is down, not ready, cannot sync, or is at its limit of subscribers.", content: *error }
    OutcomeUnknown: { description: "Something was accepted and may be delivered, so a retry may duplicate it.", content: *error }

  schemas:
    Number: { type: integer, format: int64, minimum: 0, description: "Unsigned and of up to 64 bits. Only a counter that was corrupted reaches the top one, which int64 lacks." }
    Topic: { type: string, minLength: 1, maxLength: 255, description: 1 to 255 bytes of UTF-8 with no control characters. }
    Error:
      type: object
      required: [error]
      properties:
        error: { type: string, description: What is wrong and what to do. }
        accepted: { type: integer, format: int64, description: "Of a batch: this many of its first messages may be delivered, and no others." }
        acknowledged: { type: integer, format: int64, description: "Of a batch: this many of its first messages have been delivered." }
        ids: { $ref: "#/components/schemas/Runs" }
    Runs:
      type: array
      description: Only for a binary batch. Its delivered messages, in order, as runs of count with consecutive seq.
      items:
        type: object
        required: [origin, epoch, seq, count]
        properties: { origin: { type: string }, epoch: &number { $ref: "#/components/schemas/Number" }, seq: *number, count: *number }
    Health:
      type: object
      required: [status]
      properties:
        status: { type: string, enum: [ok] }
    ID:
      type: object
      required: [origin, epoch, seq]
      properties:
        origin: { type: string }
        epoch: *number
        seq: *number
    Count:
      type: object
      required: [count]
      properties:
        count: *number
        ids: { $ref: "#/components/schemas/Runs" }
    BatchLine:
      type: object
      description: Has exactly one of data and data_base64.
      required: [topic]
      properties:
        topic: { $ref: "#/components/schemas/Topic" }
        data: { type: string }
        data_base64: { type: string, format: byte }
    Message:
      type: object
      description: Has data if the payload is UTF-8, and otherwise data_base64.
      required: [type, topic, origin, epoch, seq, cursor, time]
      properties:
        type: { type: string, enum: [message] }
        topic: { $ref: "#/components/schemas/Topic" }
        origin: { type: string }
        epoch: *number
        seq: *number
        data: { type: string }
        data_base64: { type: string, format: byte }
        cursor: { type: string, description: "Resumes after this event, on any member." }
        time: { type: string, format: date-time, description: By the origin's clock. }
    Gap:
      type: object
      description: Messages that are no longer retained, from and to included.
      required: [type, origin, epoch, from, to, cursor]
      properties:
        type: { type: string, enum: [gap] }
        origin: { type: string }
        epoch: *number
        from: *number
        to: *number
        cursor: { type: string }
    Progress:
      type: object
      description: Only if the progress parameter asks for it.
      required: [type, cursor, current]
      properties:
        type: { type: string, enum: [progress] }
        cursor: { type: string, description: It has passed what the filter left out. }
        current: { type: boolean, description: False while the member is cut off or behind. }
        end: { type: boolean, description: True in the last event of a stream that does not follow. }
    Status:
      type: object
      required: [name, cluster, ready, can_broadcast, current, quorum, order, epoch, seq, window, members, streams, change_safe,
        store_bytes, retain_bytes, subscribers, counters, repairs, repair_log]
      properties:
        name: { type: string }
        cluster: { type: string }
        ready: { type: boolean, description: "It can broadcast, is current, and its states are ready." }
        can_broadcast: { type: boolean }
        current: { type: boolean, description: It is up to date. }
        reason: { type: string, description: Why it is not ready. }
        quorum: { type: string, enum: [majority, trusted] }
        order: { type: string, enum: [fifo, causal] }
        epoch: *number
        seq: *number
        window: { $ref: "#/components/schemas/Window" }
        members: { type: array, items: { $ref: "#/components/schemas/Member" } }
        streams: { type: array, items: { $ref: "#/components/schemas/Stream" } }
        change_safe: { type: boolean, description: Whether a member may be added or removed now. }
        change_reason: { type: string, description: Why not. }
        store_bytes: *number
        retain_bytes: *number
        store_error: { type: string }
        subscribers: *number
        counters: { $ref: "#/components/schemas/Counters" }
        repairs: { type: object, description: Counts by rule., additionalProperties: *number }
        repair_log: { type: array, description: "The last 100, oldest first.", items: { $ref: "#/components/schemas/Repair" } }
        states: { type: array, description: The services that have snapshots., items: { $ref: "#/components/schemas/State" } }
    Change:
      type: object
      required: [type]
      properties:
        type: { type: string, enum: [put, delete, synced] }
        key: { type: string }
        data: { type: string, description: "The value of a put, if it is UTF-8." }
        data_base64: { type: string, format: byte, description: "The value of a put, if it is not." }
    State:
      type: object
      description: This member's replica of a service. state.md explains the fields.
      required: [service, ready, calls, missed, bytes, agree, differ, saves, transfers, repairs, damaged, refused, gaps]
      properties:
        service: { type: string }
        ready: { type: boolean }
        reason: { type: string }
        calls: *number
        missed: *number
        bytes: *number
        digest: { type: string }
        agree: { type: array, items: { type: string } }
        differ: { type: array, items: { type: string } }
        save_error: { type: string }
        saves: *number
        transfers: *number
        repairs: *number
        damaged: *number
        refused: *number
        gaps: *number
    Window:
      type: object
      description: This member's broadcasts in flight.
      required: [messages, max_messages, bytes, max_bytes]
      properties: { messages: *number, max_messages: *number, bytes: *number, max_bytes: *number }
    Member:
      type: object
      required: [name, addr, self, trusted, linked, pacing, degraded, lag, trusts]
      properties:
        name: { type: string }
        addr: { type: string }
        self: { type: boolean }
        trusted: { type: boolean, description: The failure detector holds it to be alive. }
        linked: { type: boolean, description: It and this member hear each other. }
        pacing: { type: boolean, description: It takes part in flow control. }
        degraded: { type: boolean, description: It cannot write to its store. }
        lag: *number
        trusts: { type: array, items: { type: string } }
        problem: { type: string, description: "A setting that differs, or why the connection fails." }
    Stream:
      type: object
      description: One origin's log, or one branch of it, with the epoch of the message at held. Messages after floor are retained, up to held are stored, and up to delivered are delivered.
      required: [origin, epoch, floor, delivered, held]
      properties: { origin: { type: string }, epoch: *number, floor: *number, delivered: *number, held: *number }
    Counters:
      type: object
      description: Since the member started.
      properties:
        broadcast: *number
        delivered: *number
        delivered_bytes: *number
        msg_sent: *number
        msgack_sent: *number
        gossip_sent: *number
        records_sent: *number
        payload_copies: *number
        retransmissions: *number
        commits: *number
        gaps: *number
        restarts: *number
        frames_dropped: *number
    Repair:
      type: object
      required: [time, rule, count]
      properties:
        time: { type: string, format: date-time }
        rule: { type: string }
        count: *number
    DevMember:
      type: object
      required: [name, url, state]
      properties:
        name: { type: string }
        url: { type: string }
        state: { type: string, enum: [running, partitioned, crashed] }
        status: { $ref: "#/components/schemas/Status" }
