// Debian's LevelDB is not instrumented, so ThreadSanitizer sees its memcpy and memcmp calls but not
// the atomics that order them. This leaves out what such calls touch. Locks, and our own loads and
// stores, are still followed.
extern "C" const char* __tsan_default_options() { return "ignore_interceptors_accesses=1"; }
