/* Sets a key, reads it back, and deletes it.
 *
 *   make libhydra
 *   cc -Ibin cmd/libhydra/example/example.c -Lbin -lhydra -Wl,-rpath,"$PWD/bin" -o bin/example
 *   bin/example 127.0.0.1:7420
 */
#include <hydra.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static void check(hydra_status status) {
	if (status != HYDRA_OK) {
		fprintf(stderr, "%s\n", hydra_error());
		exit(2);
	}
}

int main(int argc, char **argv) {
	const char *settings[] = {"keyspace=default", "timeout=5s", NULL}, *key = "example";
	hydra_client client;
	check(hydra_open(argc > 1 ? argv[1] : "127.0.0.1:7420", settings, &client));
	check(hydra_set(client, key, strlen(key), "hello from C", 12, 60000));

	char value[64];
	size_t size;
	check(hydra_get(client, key, strlen(key), value, sizeof value, &size));
	printf("%.*s\n", (int)size, value);

	check(hydra_delete(client, key, strlen(key)));
	check(hydra_close(client));
	return 0;
}
