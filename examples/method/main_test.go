package main

func Example() {
	main()
	// Output: 0.250 at [2.500 2.500]
}
