// Package history checks what clients saw against the promise: the operations on each key are linearizable, keys
// expire on time, versions only grow, and no more is lost than the durability allows.
//
// A history is a list of [Op], each with the times of its call and its return. [Check] splits it by key, and has
// Porcupine search for an order of each key's operations that fits those times and that the model allows.
//
// The model is not deterministic: a key may or may not have expired or been evicted, and a crash may have taken it back
// to an earlier value. So for each order that it tries, the search keeps all the states that the key could be in.
//
// Start with history.go for the operations. Then read state.go, which says what an operation does to one state, and
// prefix.go, which does that for a set of states. model.go connects the two to Porcupine.
package history
