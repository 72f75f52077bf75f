// A map from strings to strings.
typedef struct dict dict;

dict *dict_new(void);
void dict_close(dict *d);

// dict_put copies the key, but takes the value and frees it later.
void dict_put(dict *d, const char *key, char *value);

// dict_get returns a copy for the caller to free, or NULL.
char *dict_get(dict *d, const char *key);
