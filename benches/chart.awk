# Draws the rows of the benchmark table that have hypre, FFTW or plain loops for a peer, as SVG.
function place(ratio) { return 130 + 480 * log(ratio / 0.5) / log(40) }

$2 ~ /^(hypre|FFTW|plain)$/ { name[++rows] = $1; peer[rows] = $2; ratio[rows] = $(NF - 7) + 0; target[rows] = $(NF - 6) + 0 }

END {
  bottom = 20 + 22 * rows
  printf "<svg xmlns='http://www.w3.org/2000/svg' width='720' height='%d' font-family='sans-serif' font-size='13'>\n", bottom + 50
  print "<rect width='100%' height='100%' fill='white'/>"
  ticks = split("0.5 1 2 5 10 20", tick)
  for (at = 1; at <= ticks; at++)
    printf "<path d='M%.1f 14V%d' stroke='#ddd'/><text x='%.1f' y='%d' text-anchor='middle'>%s</text>\n",
      place(tick[at]), bottom, place(tick[at]), bottom + 18, tick[at]
  for (at = 1; at <= rows; at++) {
    y = 8 + 22 * at
    printf "<text x='122' y='%d' text-anchor='end'>%s</text>", y + 4, name[at]
    printf "<path d='M%.1f %dH%.1f' stroke='%s' stroke-width='14'/>", place(1), y, place(ratio[at]),
      (ratio[at] < target[at] ? "#d55e00" : "#0072b2")
    printf "<path d='M%.1f %dv18' stroke='black' stroke-width='2'/>", place(target[at]), y - 9
    printf "<text x='620' y='%d'>%.1f × %s</text>\n", y + 4, ratio[at], (peer[at] == "plain" ? "loops" : peer[at])
  }
  printf "<text x='370' y='%d' text-anchor='middle'>Speed-up over the peer; the black mark is the target</text>\n</svg>\n", bottom + 40
}
