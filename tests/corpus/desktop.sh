#!/usr/bin/env bash
# Desktop toolkits, and the libraries that draw text and pictures.
# shellcheck disable=SC2016  # the quoted text is for other languages
# shellcheck source=corpus.sh
source "$MSGC_SOURCE/tests/corpus/corpus.sh"

export NO_AT_BRIDGE=1 GTK_A11Y=none GSETTINGS_BACKEND=memory

soak_gtk3() {
  start_display
  write_words 40 >input
  expect_same_beside_leak python3 -c '
import gi, sys, zlib
gi.require_version("Gtk", "3.0")
from gi.repository import Gtk
Gtk.Settings.get_default().props.gtk_enable_animations = False
for number, line in enumerate(sys.stdin):
    window, box = Gtk.OffscreenWindow(), Gtk.VBox()
    font = ("Serif", "Sans Bold", "Monospace")[number % 3] + f" {8 + number % 7}"
    box.add(Gtk.Label(label=f"<span font=\"{font}\">{line}</span>", use_markup=True))
    for word in line.split():
        box.add(Gtk.CheckButton(label=word))
    window.add(box)
    window.show_all()
    while Gtk.events_pending():
        Gtk.main_iteration()
    print(window.get_size(), zlib.crc32(window.get_pixbuf().get_pixels()))
    window.destroy()'
}

# JavaScript on SpiderMonkey.
soak_gtk4() {
  start_display
  GSK_RENDERER=cairo expect_same_beside_leak gjs -c '
    imports.gi.versions.Gtk = "4.0";
    const { Gtk, GLib } = imports.gi;
    Gtk.init();
    for (let round = 0; round < 12; round++) {
      const grid = new Gtk.Grid(), window = new Gtk.Window({ child: grid });
      for (let n = 0; n < 40; n++) {
        const font = `${["Serif", "Sans Italic", "Monospace"][n % 3]} ${8 + round}`;
        const label = `<span font="${font}">${n ** round}</span>`;
        const child = new Gtk.Label({ label, use_markup: true });
        grid.attach(new Gtk.Button({ child }), n % 4, n >> 2, 1, 1);
      }
      window.present();
      while (GLib.MainContext.default().iteration(false));
      print(grid.measure(Gtk.Orientation.HORIZONTAL, -1));
      print(grid.measure(Gtk.Orientation.VERTICAL, -1));
      window.destroy();
    }'
}

soak_qt() {
  write_page 60 >input
  QT_QPA_PLATFORM=offscreen expect_same_beside_leak python3 -c '
import sys
from PyQt5 import QtGui, QtWidgets
application = QtWidgets.QApplication([])
page, tabs = sys.stdin.read(), QtWidgets.QTabWidget()
for size in range(8, 20):
    browser = QtWidgets.QTextBrowser(font=QtGui.QFont("Serif", size))
    browser.setHtml(page)
    tabs.setCurrentIndex(tabs.addTab(browser, f"{size} points"))
    print(browser.document().pageCount(), tabs.grab().save(f"{size}.png"))'
}

soak_tk() {
  start_display
  write_words 1500 >input
  cat >editor.tcl <<'END'
pack [text .text -wrap word] [canvas .canvas]
while {[gets stdin line] >= 0} {
  set font [list [lindex {Serif Sans Monospace} [expr {[incr n] % 3}]] [expr {8 + $n % 11}]]
  .text tag configure tag$n -font $font
  .text insert end $line\n tag$n
  puts [.canvas bbox [.canvas create text $n $n -text $line -font $font -width 200]]
  if {$n % 50 == 0} { .text see end; update }
}
puts [.text count -update -ypixels 1.0 end]
exit
END
  expect_same_beside_leak wish8.6 ../editor.tcl
}

soak_pango() {
  write_words 400 |
    gawk '{ print "<span font=\"" (NR % 2 ? "Serif" : "Sans"), 6 + NR % 9 "\">" $0 "</span>" }' >text
  expect_same_beside_leak pango-view -q --markup --width=400 --runs=2 -o text.png ../text
}

soak_rsvg() {
  write_words 220 | gawk '
    BEGIN { print "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"900\" height=\"900\">" }
    { printf "<text style=\"font: %dpx %s\" transform=\"translate(450 450) rotate(%d)\">%s</text>",
        8 + NR % 9, NR % 2 ? "serif" : "monospace", NR * 7, $0 }
    END { print "</svg>" }' >input
  expect_same_beside_leak rsvg-convert
}

soak_graphviz() {
  write_words 220 |
    gawk 'BEGIN { print "digraph {" } { print $1, "->", $2, "->", $3 } END { print "}" }' >input
  expect_same_beside_leak dot -Gsize=12,12 -Tpng
}

# write_postscript PAGES
write_postscript() { write_words $(($1 * 90)) | groff -Tps; }

soak_ghostscript() {
  write_postscript 6 >input
  expect_same_beside_leak gs -q -sDEVICE=pnggray -r100 -dTextAlphaBits=4 -o %d.png -
}

soak_poppler() {
  write_postscript 6 | ps2pdf - text.pdf
  expect_same_beside_leak pdftocairo -png -r 80 ../text.pdf page
}

soak_imagemagick() {
  expect_same_beside_leak convert-im6 -limit thread 1 -seed 1 -size 450x450 plasma: \
    -font DejaVu-Serif -pointsize 60 -annotate +40+200 before -swirl 90 -blur 0x4 -colors 64 \
    -font DejaVu-Sans -annotate +40+300 after picture.ppm
}

soak_ffmpeg() {
  expect_same_beside_leak ffmpeg -nostdin -loglevel error -f lavfi -i testsrc2=s=480x270:d=3 \
    -vf 'drawtext=font=Serif:text=%{n},scale=400:-2' -threads 2 -codec:v libx264 -f framemd5 -
}

run_case "$@"
