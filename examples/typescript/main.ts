// Books 10 Gbps for an hour between two nodes over HTTP, and hears of the booking through a webhook.
import { randomUUID } from "node:crypto";
import { EventEmitter, on, once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";
import createClient from "openapi-fetch";
import { Webhook } from "standardwebhooks";
import type { components, paths } from "./api.js";

const MAX_BODY_BYTES = 8 * 2 ** 20;
const { PATHMARKET_URL, PATHMARKET_API_KEY, PORT, WEBHOOK_URL } = process.env;
const [source, destination] = process.argv.slice(2);
if (!PATHMARKET_URL || !PATHMARKET_API_KEY || !destination) {
  console.error("Set PATHMARKET_URL and PATHMARKET_API_KEY, and give two nodes.");
  process.exit(2);
}
const market = createClient<paths>({
  baseUrl: PATHMARKET_URL,
  headers: { Authorization: `Bearer ${PATHMARKET_API_KEY}` },
});

/** The reply of a call that succeeds. A refusal is thrown, with its reason first. */
async function reply<Data>(call: Promise<{ data?: Data; error?: components["schemas"]["Refusal"] }>) {
  const { data, error } = await call;
  if (!data) throw new Error(`${error?.reason}: ${error?.message}`);
  return data;
}

const receiver = createServer().listen(Number(PORT ?? 0), "127.0.0.1");
await once(receiver, "listening");
const url = WEBHOOK_URL ?? `http://127.0.0.1:${(receiver.address() as AddressInfo).port}/`;
const { webhook, secret } = await reply(
  market.POST("/api/v1/webhooks", { body: { url, event_types: ["pathmarket.reservation"] } }),
);
console.log(`Listening at ${url}`);

const verified = new EventEmitter();
const events = on(verified, "event", { signal: AbortSignal.timeout(60_000) });
receiver.on("request", async (request, response) => {
  if (!(Number(request.headers["content-length"]) <= MAX_BODY_BYTES)) return response.writeHead(413).end();
  try {
    // The signature covers the body as it was sent, so verify before parsing.
    const event = new Webhook(secret).verify(await text(request), request.headers as Record<string, string>);
    // Deliveries can repeat. A lasting receiver stores the event under its webhook-id before it answers.
    response.writeHead(204).end();
    verified.emit("event", event);
  } catch {
    response.writeHead(401).end();
  }
});

try {
  const body = { source, destination, bandwidth_kbps: "10000000", duration: "3600s" };
  const [itinerary] = (await reply(market.POST("/api/v1/plan", { body }))).itineraries;
  if (!itinerary) throw new Error("No path is for sale.");
  const { contract } = await reply(
    market.POST("/api/v1/contracts", {
      params: { header: { "Idempotency-Key": randomUUID() } },
      body: { itinerary, max_price_micros: itinerary.price_micros },
    }),
  );
  console.log(`Booked ${contract?.id} for ${(Number(itinerary.price_micros) / 1e6).toFixed(2)}.`);
  for await (const [event] of events) {
    console.log(`Heard ${event.type} about ${event.subject}.`);
    if (event.subject === contract?.id) break;
  }
} catch (error) {
  console.error(error instanceof Error ? error.message : error);
  process.exitCode = 1;
} finally {
  const path = { webhook_id: webhook?.id ?? "" };
  await reply(market.DELETE("/api/v1/webhooks/{webhook_id}", { params: { path } }));
  receiver.close();
  receiver.closeAllConnections();
}
