package main

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"path/filepath"
	"slices"

	"github.com/urbcast/urbcast/actors"
)

// demoConfigs configures three members on loopback, for one process to run.
func demoConfigs(o options) ([]actors.Config, error) {
	if o.listen != "" || o.keyFile != "" || o.insecure {
		return nil, errors.New("--listen, --key-file and --insecure are for a real group: add --name and --members")
	}
	names := []string{"alice", "bob", "carol"}
	addrs, err := freeAddrs(len(names))
	if err != nil {
		return nil, err
	}
	members := make([]actors.Member, len(names))
	configs := make([]actors.Config, len(names))
	for i, name := range names {
		members[i] = actors.Member{Name: name, Addr: addrs[i]}
		configs[i] = actors.Config{Name: name, Members: members, Dir: filepath.Join(o.data, name)}
	}
	return configs, nil
}

// freeAddrs picks ports below those that the system gives to outgoing
// connections, so that a stopped member finds its port free when it returns.
func freeAddrs(n int) ([]string, error) {
	var addrs []string
	var err error
	for range 1000 {
		addr := fmt.Sprintf("127.0.0.1:%d", 30000+rand.IntN(2700))
		if err = tryAddr(addr); err == nil && !slices.Contains(addrs, addr) {
			addrs = append(addrs, addr)
		}
		if len(addrs) == n {
			return addrs, nil
		}
	}
	return nil, fmt.Errorf("find a free loopback port: %w", err)
}

func tryAddr(addr string) error {
	tcp, err := net.Listen("tcp", addr)
	if err != nil {
		return err
	}
	defer tcp.Close()
	udp, err := net.ListenPacket("udp", addr)
	if err != nil {
		return err
	}
	return udp.Close()
}
