//go:build !race

package values

// packsTinyObjects says that the allocator puts several tiny objects in one block.
const packsTinyObjects = true
