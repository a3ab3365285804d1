package client_test

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/hydradb/hydradb/client"
)

func Example() {
	ctx := context.Background()
	c, err := client.Dial(ctx, []string{"127.0.0.1:7420"}, client.WithKeyspace("default"))
	if err != nil {
		log.Fatal(err)
	}
	defer c.Close() //nolint:errcheck // it has nothing to flush

	if err := c.Set(ctx, []byte("greeting"), []byte("hello"), client.TTL(time.Minute)); err != nil {
		log.Print(err)
	}
	value, err := c.Get(ctx, []byte("greeting"))
	fmt.Println(string(value), err)
}
