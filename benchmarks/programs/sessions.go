// Serves as many requests as each input line says.
package main

import (
	"fmt"
	"math/rand"
	"os"
	"strings"
)

func main() {
	sessions := map[int]string{}
	var lost []string
	for {
		var left int
		if _, err := fmt.Scan(&left); err != nil {
			return
		}
		for ; left > 0; left-- {
			sessions[rand.Intn(4000)] = strings.Repeat("x", rand.Intn(12000))
			if os.Args[1] == "leaking" {
				lost = append(lost, strings.Repeat("y", rand.Intn(400)))
			}
		}
		fmt.Println(0)
	}
}
