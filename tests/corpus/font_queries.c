// A correct user of libfontconfig that only reads what the library hides. It parses some font
// names, looks up many others, and then prints the first ones.
#include <fontconfig/fontconfig.h>
#include <stdio.h>
#include <stdlib.h>

enum { kKept = 300, kLookups = 1500 };

static FcPattern* parse(int number) {
  static const char* const families[] = {"serif", "sans", "monospace", "DejaVu Sans"};
  char name[64];
  snprintf(name, sizeof name, "%s-%d:weight=%d", families[number % 4], 6 + number, number % 210);
  return FcNameParse((const FcChar8*)name);
}

static void print(FcPattern* pattern) {
  FcChar8* text = FcPatternFormat(pattern, (const FcChar8*)"%{family} %{size} %{weight}");
  puts((const char*)text);
  free(text);
}

static void look_up(int number) {
  FcPattern* wanted = parse(number);
  FcConfigSubstitute(NULL, wanted, FcMatchPattern);
  FcDefaultSubstitute(wanted);
  FcResult result;
  FcPattern* found = FcFontMatch(NULL, wanted, &result);
  if (!found) abort();
  print(found);
  FcPatternDestroy(found);
  FcPatternDestroy(wanted);
}

int main(void) {
  static FcPattern* kept[kKept];
  for (int i = 0; i < kKept; i++) kept[i] = parse(i);
  for (int i = 0; i < kLookups; i++) look_up(i);
  for (int i = 0; i < kKept; i++) print(kept[i]);
  return 0;
}
