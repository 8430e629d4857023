package main

func Example() {
	main()
	// Output:
	// hello, client.example
	// stranger refused: true
}
