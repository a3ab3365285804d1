// Where Go leaves the cause of a failure.
#pragma once

struct hydra_message {
	char text[1024];
};
