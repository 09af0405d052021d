"""How the report's page looks on a screen, on a phone and on paper."""

STYLE = """
:root { color-scheme: only light; --accent: #005a8c; --line: #c9ced3; --soft: #50575e; }
html { -webkit-text-size-adjust: 100%; text-size-adjust: 100%; }
body { max-width: 48rem; margin: 0 auto; padding: 2.5rem 1rem 4rem; color: #1c1f23;
  background: #fff; font: 1rem/1.55 system-ui, "Segoe UI", Helvetica, Arial, sans-serif;
  overflow-wrap: break-word; }
h1 { margin: 0; font-size: 1.8rem; line-height: 1.25; }
h2 { margin: 2.6rem 0 .8rem; padding-bottom: .25rem; border-bottom: 1px solid var(--line);
  color: var(--accent); font-size: 1.25rem; line-height: 1.3; }
h3 { margin: 1.8rem 0 .5rem; font-size: 1.08rem; }
h4 { margin: 1.4rem 0 .4rem; font-size: .95rem; }
header p { margin: .4rem 0 0; color: var(--soft); }
ul { margin: .5rem 0; padding-left: 1.2rem; }
li { margin: .35rem 0; }
#conclusion { margin-top: 1.6rem; padding: 1rem 1.25rem; background: #f1f6fa;
  border-left: 4px solid var(--accent); }
#conclusion h2 { margin-top: 0; border: 0; padding: 0; }
#conclusion h4 + ul, #methods h4 + ul { font-size: .88rem; }
nav ol { columns: 16rem 2; margin: 1.4rem 0 0; font-size: .9rem; }
nav li { margin: 0; padding: .12rem 0; break-inside: avoid; }
a { color: var(--accent); }
dl { display: grid; grid-template-columns: minmax(0, 11rem) minmax(0, 1fr); margin: 1rem 0;
  gap: .2rem 1rem; font-size: .92rem; }
dt { color: var(--soft); }
dd { margin: 0; }
pre { padding: .7rem .9rem; background: #f5f6f7; font-size: .84rem; white-space: pre-wrap;
  overflow-wrap: anywhere; }
figure { margin: 1.5rem 0; }
figcaption { margin: .4rem 0; color: var(--soft); font-size: .88rem; line-height: 1.45; }
.table figcaption, figcaption b { color: #1c1f23; }
.scroll { overflow-x: auto; }
.hint { display: none; margin: 0; color: var(--soft); font-size: .78rem; text-align: right; }
.plot { min-width: var(--least); margin: 0 auto; }
.plot svg { display: block; width: 100%; overflow: visible; }
.plot text { font-family: "DejaVu Sans", Verdana, sans-serif !important; }
table { width: 100%; border-collapse: collapse; border-block: 1.5px solid #1c1f23;
  font-size: .9rem; line-height: 1.35; font-variant-numeric: tabular-nums; }
th, td { padding: .32rem .6rem; text-align: right; }
td { white-space: nowrap; }
thead { border-bottom: 1px solid #1c1f23; }
thead th { font-weight: 600; vertical-align: bottom; }
tbody th { min-width: 9rem; font-weight: 400; text-align: left; overflow-wrap: anywhere; }
tbody tr + tr { border-top: 1px solid #e6e9ec; }
.missing { padding: .6rem .9rem; border-left: 4px solid #b36b00; background: #fdf6ea;
  font-size: .92rem; }
@media screen and (max-width: 34rem) {
  body { padding: 1.4rem .75rem 3rem; font-size: .95rem; }
  h1 { font-size: 1.4rem; }
  h2 { font-size: 1.12rem; }
  #conclusion { padding: .8rem; }
  dl { grid-template-columns: minmax(0, 2fr) minmax(0, 3fr); }
  table { font-size: .78rem; }
  th, td { padding: .3rem .25rem; }
  tbody th { min-width: 4.5rem; }
  td { white-space: normal; overflow-wrap: normal; }
  .hint { display: block; }
  /* A shadow marks an edge beyond which there is more to scroll to. */
  .scroll { background: linear-gradient(to left, #fff 60%, #fff0) right / 40px 100% no-repeat local,
    linear-gradient(to left, #0004, #0000) right / 14px 100% no-repeat scroll; }
}
@page { margin: 18mm; @bottom-center { content: counter(page); font: 9pt sans-serif; } }
@media print {
  html { font-size: 10pt; }
  body { max-width: none; padding: 0; }
  nav { display: none; }
  h2 { margin-top: 1.8rem; }
  h2, h3, h4, h2 + p, .table figcaption { break-after: avoid; }
  figure, tr, pre, dl, p { break-inside: avoid; }
  .scroll { overflow: visible; }
  .plot { min-width: 0; }
  .plot svg { max-height: 215mm; }
  .plain .plot { width: 78%; }
  td { white-space: normal; }
}
"""
