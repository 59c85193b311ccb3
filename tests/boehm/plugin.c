// A module whose data can hold a batch of pointers.
char* plugin_slots[4096];
