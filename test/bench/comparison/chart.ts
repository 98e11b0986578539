/** A static SVG without a background. Its colours are of middle lightness, so they show on white and on black. */
import { type Figure, type Row, textOf } from './results.js';

const [TEXT_COLOUR, SHOAL_COLOUR, RIVAL_COLOUR] = ['#737d88', '#2f81f7', '#8b949e'];
const COLUMNS = 2;
const MARGIN = 12;
const PANEL_WIDTH = 460;
const NAME_WIDTH = 76;
const LONGEST_BAR = 290;
const LINE = 19;
const BAR_HEIGHT = 13;

const escaped = (text: string): string => text.replace(/[&<>"]/g, (character) => `&#${character.charCodeAt(0)};`);

function textAt(x: number, y: number, text: string, attributes = ''): string {
  return `<text x="${x}" y="${y}"${attributes}>${escaped(text)}</text>`;
}

function barOf(figure: Figure, index: number, best: number): string[] {
  const y = (index + 1) * LINE;
  const width = Math.max(1, Math.round((LONGEST_BAR * figure.median) / (best || 1)));
  const colour = index === 0 ? SHOAL_COLOUR : RIVAL_COLOUR;
  return [
    textAt(0, y, figure.system),
    `<rect x="${NAME_WIDTH}" y="${y - BAR_HEIGHT + 2}" width="${width}" height="${BAR_HEIGHT}" fill="${colour}"/>`,
    textAt(NAME_WIDTH + width + 6, y, textOf(figure)),
  ];
}

/** The rows differ in their units, so each has a panel with a scale of its own. */
export function chartOf(rows: readonly Row[]): string {
  const panelHeight = ((rows[0]?.figures.length ?? 0) + 2) * LINE;
  const panels = rows.flatMap(({ workload, figures }, index) => {
    const [x, y] = [(index % COLUMNS) * PANEL_WIDTH, Math.floor(index / COLUMNS) * panelHeight];
    const best = Math.max(...figures.map(({ median }) => median));
    return [
      `<g transform="translate(${MARGIN + x} ${2 * MARGIN + y})">`,
      textAt(0, 0, workload.replaceAll('`', ''), ' font-weight="bold"'),
      ...figures.flatMap((figure, at) => barOf(figure, at, best)),
      '</g>',
    ];
  });
  const anyFault = rows.some(({ figures }) => figures.some(({ faults }) => faults.length > 0));
  const caption = `Longer is faster. Each workload has its own scale.${anyFault ? ' † Read stale or wrong data.' : ''}`;
  const captionY = 2 * MARGIN + Math.ceil(rows.length / COLUMNS) * panelHeight;
  const [width, height] = [2 * MARGIN + COLUMNS * PANEL_WIDTH, captionY + MARGIN];
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}"`,
    `  role="img" font-family="Helvetica, Arial, sans-serif" font-size="12" fill="${TEXT_COLOUR}">`,
    '<title>Speed by workload and file system</title>',
    ...panels,
    textAt(MARGIN, captionY, caption),
    '</svg>\n',
  ].join('\n');
}
