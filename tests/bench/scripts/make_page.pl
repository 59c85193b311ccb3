# Writes the page that w3m lays out: sections of text, links, lists and nested tables.
use strict;
use warnings;

my ($path) = @ARGV or die "usage: make_page.pl FILE\n";
open my $page, '>', $path or die "$path: $!\n";

sub words { my ($seed, $count) = @_; return join ' ', map { 'w' . $seed * $_ % 9973 } 1 .. $count; }

sub table {
    my ($rows, $columns, $cell) = @_;
    my $row = sub { my ($r) = @_; join '', map { '<td>' . $cell->($r * $columns + $_) } 1 .. $columns };
    return join '', '<table border=1>', (map { '<tr>' . $row->($_) . "\n" } 1 .. $rows), '</table>';
}

print $page "<html><title>Tables</title><body>\n";
for my $section (1 .. 300) {
    my $link = sub { "<a href='#s$_[0]'><b>" . words($section + $_[0], 3) . '</b></a>' };
    print $page "<h2 id=s$section>Section $section</h2><p>", words($section, 120), "\n<ul>",
        (map { '<li>' . $link->($_) } 1 .. 10), "</ul>\n",
        table(8, 4, sub { $_[0] % 8 ? words($section + $_[0], 8) : table(2, 2, $link) }), "\n";
}
print $page "</body></html>\n";
close $page or die "$path: $!\n";
