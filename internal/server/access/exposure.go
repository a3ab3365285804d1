package access

import (
	"context"
	"fmt"
	"net"
	"slices"
)

// CheckExposure returns an error if a listener at addr could be reached from another host. It is for a node that has no
// credentials. The error names the flag that gave the address.
func CheckExposure(ctx context.Context, flag, addr string) error {
	host, _, err := net.SplitHostPort(addr)
	if err != nil {
		return nil //nolint:nilerr // there is no listener, or listening will say what is wrong
	}
	exposed, err := isExposed(ctx, host)
	if err != nil {
		return fmt.Errorf("%s %s: %w", flag, addr, err)
	}
	if exposed {
		return fmt.Errorf("%s %s can be reached from other hosts, and there are no credentials: "+
			"give tokens in $%s and $%s or their files, listen on 127.0.0.1, or give --insecure to let anybody in",
			flag, addr, AdminVariable, NodeVariable)
	}
	return nil
}

func isExposed(ctx context.Context, host string) (bool, error) {
	if host == "" { // all interfaces
		return true, nil
	}
	ips, err := net.DefaultResolver.LookupIP(ctx, "ip", host)
	if err != nil {
		return false, err
	}
	return slices.ContainsFunc(ips, func(ip net.IP) bool { return !ip.IsLoopback() }), nil
}
