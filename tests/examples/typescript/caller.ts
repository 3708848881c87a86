// Prints the caller's own name, and then the reason of a refusal.
import { ConnectError, createClient } from "@connectrpc/connect";
import { createGrpcTransport } from "@connectrpc/connect-node";
import { RepositoryService } from "./pathmarket/v1/repository_service_pb";

async function main() {
  const repository = createClient(RepositoryService, createGrpcTransport({ baseUrl: `http://${process.env.PATHMARKET_ADDRESS}` }));
  const headers = { authorization: `Bearer ${process.env.PATHMARKET_API_KEY}` };
  try {
    console.log((await repository.getAccount({}, { headers })).account?.name);
    await repository.getAccount({ name: "operator" }, { headers });
  } catch (error) {
    if (!(error instanceof ConnectError)) throw error;
    console.log(error.metadata.get("pathmarket-reason"));
  }
}

main();
