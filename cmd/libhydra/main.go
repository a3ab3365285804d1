// Libhydra is the Go client as a C shared library, which hydra.h describes. With the build tag jni it is also
// the native half of the Java API.
package main

func main() {}
