package main

func Example() {
	main()
	// Output:
	// stream 0: 1000000 bytes arrived
	// stream 1: 2000000 bytes arrived
	// stream 2: 3000000 bytes arrived
	// stream 3: 4000000 bytes arrived
}
