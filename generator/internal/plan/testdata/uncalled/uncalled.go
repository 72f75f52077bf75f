package uncalled

// typedef struct { int n; } note;
// static note *note_next(void) { return 0; }
// void note_destroy(note *);
import "C"

func use() {
	C.note_next() // want wrapped C.note_next
}
