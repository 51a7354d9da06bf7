package membership_test

import (
	"fmt"
	"log"

	"github.com/hashicorp/memberlist"

	"github.com/urbcast/urbcast/membership"
)

func Example() {
	network, err := memberlist.NewNetTransport(&memberlist.NetTransportConfig{
		BindAddrs: []string{"127.0.0.1"},
		Logger:    log.Default(),
	})
	if err != nil {
		log.Fatal(err)
	}
	detector, err := membership.Start(membership.Config{
		Name:      "a",
		Cluster:   "demo",
		Members:   []membership.Member{{Name: "a", Addr: fmt.Sprint("127.0.0.1:", network.GetAutoBindPort())}},
		Transport: network,
	})
	if err != nil {
		log.Fatal(err)
	}
	defer detector.Close()

	for _, reading := range detector.Sample() {
		fmt.Println(reading.Name, "trusted:", reading.Trusted)
	}
	// Output: a trusted: true
}
