#include "dict.h"

#include <stdlib.h>
#include <string.h>

struct entry {
	char *key, *value;
	struct entry *next;
};

struct dict {
	struct entry *first;
};

dict *dict_new(void) { return calloc(1, sizeof(dict)); }

void dict_close(dict *d) {
	while (d->first != NULL) {
		struct entry *e = d->first;
		d->first = e->next;
		free(e->key);
		free(e->value);
		free(e);
	}
	free(d);
}

void dict_put(dict *d, const char *key, char *value) {
	struct entry *e = malloc(sizeof *e);
	*e = (struct entry){strdup(key), value, d->first};
	d->first = e;
}

char *dict_get(dict *d, const char *key) {
	for (struct entry *e = d->first; e != NULL; e = e->next)
		if (strcmp(e->key, key) == 0)
			return strdup(e->value);
	return NULL;
}
