// Book plans 10 Gbps for an hour between two nodes, and buys the cheapest path.
package main

import (
	"context"
	"crypto/rand"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"strings"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
	"google.golang.org/protobuf/types/known/durationpb"

	pb "example.com/book/pathmarket/v1"
)

func main() {
	log.SetFlags(0)
	plaintext := flag.Bool("plaintext", false, "connect without TLS, as to a market on this machine")
	flag.Parse()
	address, key := os.Getenv("PATHMARKET_ADDRESS"), os.Getenv("PATHMARKET_API_KEY")
	if flag.NArg() != 2 || address == "" || key == "" {
		log.Fatal("Set PATHMARKET_ADDRESS and PATHMARKET_API_KEY, and run: book [-plaintext] FROM TO")
	}

	transport := credentials.NewTLS(nil)
	if *plaintext {
		transport = insecure.NewCredentials()
	}
	market, err := grpc.NewClient(address, grpc.WithTransportCredentials(transport))
	if err != nil {
		log.Fatal(err)
	}
	defer market.Close()

	ctx, cancel := context.WithTimeout(context.Background(), 30*time.Second)
	defer cancel()
	ctx = metadata.AppendToOutgoingContext(ctx, "authorization", "Bearer "+key)

	contract, err := book(ctx, market, &pb.PlanRequest{
		Source:        flag.Arg(0),
		Destination:   flag.Arg(1),
		BandwidthKbps: 10_000_000,
		Duration:      durationpb.New(time.Hour),
	})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("Booked %s for %.2f.\n", contract.Id, float64(contract.PriceMicros)/1e6)
}

func book(ctx context.Context, market *grpc.ClientConn, request *pb.PlanRequest) (*pb.Contract, error) {
	plan, err := pb.NewPlannerServiceClient(market).Plan(ctx, request)
	if err != nil {
		return nil, err
	}
	// The itineraries come cheapest first. A plan reserves nothing, so each may be gone by now.
	for _, itinerary := range plan.Itineraries {
		var trailer metadata.MD
		requestID := rand.Text()
		booked, err := pb.NewContractServiceClient(market).BookContract(ctx, &pb.BookContractRequest{
			Itinerary:      itinerary,
			MaxPriceMicros: &itinerary.PriceMicros,
			RequestId:      requestID,
		}, grpc.Trailer(&trailer))
		if err == nil {
			return booked.Contract, nil
		}
		switch reason := strings.Join(trailer.Get("pathmarket-reason"), ""); reason {
		case "NO_CAPACITY", "PRICE_TOO_HIGH", "OFFER_WITHDRAWN", "OFFER_OUT_OF_SERVICE":
			fmt.Printf("Refused with %s. Trying the next path.\n", reason)
		case "INSUFFICIENT_FUNDS":
			return nil, fmt.Errorf("the path costs %.2f: ask for a deposit", float64(itinerary.PriceMicros)/1e6)
		default:
			// After a timeout the booking may have been made. A repeat with the same id would not make it twice.
			return nil, fmt.Errorf("request %s: %w", requestID, err)
		}
	}
	return nil, errors.New("no path is for sale")
}
