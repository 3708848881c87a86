import io.grpc.Grpc;
import io.grpc.InsecureChannelCredentials;
import io.grpc.Metadata;
import io.grpc.Status;
import io.grpc.StatusRuntimeException;
import io.grpc.stub.MetadataUtils;
import pathmarket.v1.RepositoryServiceGrpc;
import pathmarket.v1.RepositoryServiceOuterClass.GetAccountRequest;

/** Prints the caller's own name, and then the reason of a refusal. It uses only the first release's classes. */
public class Caller {
    public static void main(String[] args) {
        var channel = Grpc.newChannelBuilder(System.getenv("PATHMARKET_ADDRESS"), InsecureChannelCredentials.create()).build();
        var headers = new Metadata();
        headers.put(Metadata.Key.of("authorization", Metadata.ASCII_STRING_MARSHALLER), "Bearer " + System.getenv("PATHMARKET_API_KEY"));
        var repository = RepositoryServiceGrpc.newBlockingStub(channel).withInterceptors(MetadataUtils.newAttachHeadersInterceptor(headers));
        try {
            System.out.println(repository.getAccount(GetAccountRequest.getDefaultInstance()).getAccount().getName());
            repository.getAccount(GetAccountRequest.newBuilder().setName("operator").build());
        } catch (StatusRuntimeException error) {
            System.out.println(Status.trailersFromThrowable(error).get(Metadata.Key.of("pathmarket-reason", Metadata.ASCII_STRING_MARSHALLER)));
        } finally {
            channel.shutdownNow();
        }
    }
}
