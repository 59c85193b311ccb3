@main[]
^rem{Fills hashes of strings and renders them, as a page of a catalogue would.}
$total(0)
^for[page](1;60){
  $items[^hash::create[]]
  ^for[number](1;1000){$items.[item$number][$.title[Item $number of page $page] $.price($number*$page)]}
  $text[^items.foreach[key;item]{<li id="$key">^item.title.upper[]: $item.price</li>}]
  ^total.inc(^text.length[])
  ^memory:compact[]
}
$total
