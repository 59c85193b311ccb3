// Usage: leaked_handles LIBRARY COUNT. Opens that many of the library's handles, and closes none.
#include <curl/curl.h>
#include <libxml/parser.h>
#include <openssl/ssl.h>
#include <sqlite3.h>
#include <stdbool.h>
#include <string.h>
#include <zlib.h>

#define FIVE(text) text text text text text
static const char kPage[] = "<list>" FIVE(FIVE("<entry key='k'>some words</entry>")) "</list>";

static bool leak_libxml2(void) { return xmlReadDoc((const xmlChar*)kPage, NULL, NULL, 0) != NULL; }

// The handshake gets as far as its first message, which goes to memory.
static bool leak_openssl(void) {
  static SSL_CTX* context;
  if (!context) context = SSL_CTX_new(TLS_method());
  SSL* const session = SSL_new(context);
  SSL_set0_rbio(session, BIO_new(BIO_s_mem()));
  SSL_set0_wbio(session, BIO_new(BIO_s_mem()));
  return SSL_get_error(session, SSL_connect(session)) == SSL_ERROR_WANT_READ;
}

static bool leak_sqlite(void) {
  sqlite3* database;
  return sqlite3_open(":memory:", &database) == SQLITE_OK &&
         sqlite3_exec(database, "create table one as select 1", NULL, NULL, NULL) == SQLITE_OK;
}

static bool leak_curl(void) {
  return curl_easy_setopt(curl_easy_init(), CURLOPT_USERAGENT, "leaker") == CURLE_OK;
}

static bool leak_zlib(void) {
  Bytef packed[sizeof kPage];
  z_stream stream = {.next_in = (Bytef*)kPage,
                     .avail_in = sizeof kPage,
                     .next_out = packed,
                     .avail_out = sizeof packed};
  return deflateInit(&stream, Z_BEST_SPEED) == Z_OK && deflate(&stream, Z_FINISH) == Z_STREAM_END;
}

int main(int count, char** arguments) {
  static const struct {
    const char* name;
    bool (*leak)(void);
  } libraries[] = {{"libxml2", leak_libxml2},
                   {"openssl", leak_openssl},
                   {"sqlite", leak_sqlite},
                   {"curl", leak_curl},
                   {"zlib", leak_zlib}};
  for (size_t i = 0; count == 3 && i < sizeof libraries / sizeof *libraries; i++) {
    if (strcmp(arguments[1], libraries[i].name) != 0) continue;
    for (long left = atol(arguments[2]); left > 0; left--) {
      if (!libraries[i].leak()) return 1;
    }
    return 0;
  }
  return 2;
}
