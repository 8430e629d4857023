package main

func Example() {
	main()
	// Output:
	// 200 OK: "hello over rudp"
	// 101 Switching Protocols: "STILL THERE?\n"
}
