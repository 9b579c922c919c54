// Serves pprof beside a large steady cache. Each line on standard input makes it leak.
package main

import (
	"bufio"
	"fmt"
	"net"
	"net/http"
	_ "net/http/pprof"
	"os"
)

var cache, sessions [][]byte

//go:noinline
func fillCache() {
	for i := 0; i < 1000; i++ {
		cache = append(cache, make([]byte, 64<<10))
		go idle()
	}
}

func idle() { select {} }

//go:noinline
func openSession() { sessions = append(sessions, make([]byte, 4<<10)) }

func awaitReply(replies chan int) { <-replies }

func main() {
	fillCache()
	listener, _ := net.Listen("tcp", "127.0.0.1:0")
	go http.Serve(listener, nil)
	fmt.Println("ready")
	for lines := bufio.NewScanner(os.Stdin); lines.Scan(); fmt.Println("done") {
		for i := 0; i < 2500; i++ {
			if os.Args[1] == "heap" {
				openSession()
			} else if i < 200 {
				go awaitReply(make(chan int))
			}
		}
	}
}
