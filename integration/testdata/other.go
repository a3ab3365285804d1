// Other is a program of another module.
package main

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/hydradb/hydradb/client"
)

func main() {
	c, err := client.Dial(context.Background(), os.Args[1:])
	if err != nil {
		log.Fatal(err)
	}
	value, err := c.Get(context.Background(), []byte("greeting"))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(string(value))
}
