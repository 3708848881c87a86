asyncapi: 3.0.0
info:
  title: pathmarket's events on Kafka
  version: v1
  description: |
    Every change to the market is one `pathmarket.v1.Event`, on one of two topics. Revisions count from 1
    across both, with no gap. Records come at least once and may be out of order, so sort them and drop repeats
    by `revision`. Skip a kind of event that you do not know, but count its revision.

    The topics hold every account's contracts and money, and are for the operator alone.
  license:
    name: Apache-2.0
defaultContentType: application/protobuf

servers:
  compose:
    host: 127.0.0.1:7692
    protocol: kafka
    description: The broker of the Compose stack. Elsewhere, the one that `PATHMARKET_KAFKA` names.

channels:
  offers:
    address: "{prefix}.offers.v1"
    description: Links, pools and ports.
    parameters:
      prefix: {$ref: "#/components/parameters/prefix"}
    messages:
      offer: {$ref: "#/components/messages/offer"}
      pool: {$ref: "#/components/messages/pool"}
      port: {$ref: "#/components/messages/port"}
  reservations:
    address: "{prefix}.reservations.v1"
    description: Contracts, accounts and money. Do not compact it, since a later record does not repeat earlier postings.
    parameters:
      prefix: {$ref: "#/components/parameters/prefix"}
    messages:
      reservation: {$ref: "#/components/messages/reservation"}
      account: {$ref: "#/components/messages/account"}
      transfer: {$ref: "#/components/messages/transfer"}

operations:
  sendOffers:
    action: send
    channel: {$ref: "#/channels/offers"}
  sendReservations:
    action: send
    channel: {$ref: "#/channels/reservations"}

components:
  parameters:
    prefix:
      description: The setting `PATHMARKET_KAFKA_TOPIC_PREFIX`.
      default: pathmarket

  messages:
    offer:
      summary: A link was published, changed or withdrawn. `offer_event` has it whole.
      payload: {$ref: "#/components/schemas/event"}
      headers:
        type: object
        allOf:
          - $ref: "#/components/schemas/headers"
          - properties:
              ce_type:
                enum: [pathmarket.offer.published, pathmarket.offer.updated, pathmarket.offer.withdrawn]
      bindings:
        kafka:
          key:
            type: string
            pattern: "^[^:/]+/.+$"
            description: The provider, case-folded and percent-encoded, a slash, and the offer's id.
            examples: ["acme/sea-chi"]
    pool:
      summary: A pool was added, changed or withdrawn. `pool_event` has it whole.
      payload: {$ref: "#/components/schemas/event"}
      headers:
        type: object
        allOf:
          - $ref: "#/components/schemas/headers"
          - properties:
              ce_type:
                enum: [pathmarket.pool.published, pathmarket.pool.updated, pathmarket.pool.withdrawn]
      bindings:
        kafka:
          key:
            type: string
            pattern: "^pool:[^:/]+/.+$"
            description: As a link's key, behind `pool:`.
            examples: ["pool:acme/pipe"]
    port:
      summary: A port was added, changed or withdrawn. `port_event` has it whole.
      payload: {$ref: "#/components/schemas/event"}
      headers:
        type: object
        allOf:
          - $ref: "#/components/schemas/headers"
          - properties:
              ce_type:
                enum: [pathmarket.port.published, pathmarket.port.updated, pathmarket.port.withdrawn]
      bindings:
        kafka:
          key:
            type: string
            pattern: "^port:[^:/]+/.+$"
            description: As a link's key, behind `port:`.
            examples: ["port:acme/sea-1"]
    reservation:
      summary: A contract was made, changed or ended. `reservation_event` has it whole, and `postings` its money.
      payload: {$ref: "#/components/schemas/event"}
      headers:
        type: object
        allOf:
          - $ref: "#/components/schemas/headers"
          - properties:
              ce_type:
                enum: [pathmarket.reservation.made, pathmarket.reservation.updated, pathmarket.reservation.ended]
      bindings:
        kafka:
          key:
            type: string
            pattern: "^[^:/]+$"
            description: The contract's id.
    account:
      summary: An account was made or changed. `account_event` has it, without keys or balance.
      payload: {$ref: "#/components/schemas/event"}
      headers:
        type: object
        allOf:
          - $ref: "#/components/schemas/headers"
          - properties:
              ce_type:
                enum: [pathmarket.account.created, pathmarket.account.updated]
      bindings:
        kafka:
          key:
            type: string
            pattern: "^account:[^:/]+$"
            description: The account's name, case-folded and percent-encoded, behind `account:`.
            examples: ["account:acme"]
    transfer:
      summary: Money moved outside a contract's event. `transfer_event` has the transfer, and `postings` its two entries.
      payload: {$ref: "#/components/schemas/event"}
      headers:
        type: object
        allOf:
          - $ref: "#/components/schemas/headers"
          - properties:
              ce_type:
                enum: [pathmarket.transfer.made]
      bindings:
        kafka:
          key:
            type: string
            pattern: "^transfer:[^:/]+$"
            description: The payer's name, or the payee's if `(escrow)` or `(outside)` pays, encoded likewise behind `transfer:`.
            examples: ["transfer:carol"]

  schemas:
    event:
      schemaFormat: application/vnd.google.protobuf;version=3
      schema: {$ref: ./event.proto}
    headers:
      description: A CloudEvent in the binary mode of its Kafka binding. Every value is text in UTF-8.
      type: object
      additionalProperties: false
      required: [content-type, ce_specversion, ce_id, ce_source, ce_type, ce_subject, ce_time, ce_sequence]
      properties:
        content-type: {const: application/protobuf}
        ce_specversion: {const: "1.0"}
        ce_id:
          description: The revision and the commit's id. A repeat has the same, and no other event does.
          type: string
          pattern: "^[0-9]+-[0-9a-f]+$"
        ce_source: {const: /pathmarket}
        ce_type: {description: The kind of event and what happened., type: string}
        ce_subject: {description: The record's key., type: string}
        ce_time: {description: When the commit was made., type: string, format: date-time}
        ce_sequence: {description: The revision., type: string, pattern: "^[0-9]{16}$"}
        ce_traceparent: {description: The W3C trace context of the commit. Absent if it was not traced., type: string}
        ce_tracestate: {description: That context's state. Absent if it has none., type: string}
        traceparent: {description: The same as `ce_traceparent`., type: string}
        tracestate: {description: The same as `ce_tracestate`., type: string}
