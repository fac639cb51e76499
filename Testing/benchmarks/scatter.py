"""A plot of two figures that run from 0 to 1, as SVG."""

SIDE, MARGIN = 400, 56
COLOURS = ("#0072b2", "#e69f00", "#cc3311")


def _x(value):
    return round(MARGIN + SIDE * float(value), 1)


def _y(value):
    return round(MARGIN / 2 + SIDE * (1 - float(value)), 1)


def _text(x, y, words, more='text-anchor="middle"'):
    return f'<text x="{x}" y="{y}" {more}>{words}</text>'


def write_scatter(path, groups, across, up):
    """`groups` has each title's points, as (axis, point)."""
    size = SIDE + 1.5 * MARGIN
    parts = [f'<rect width="{size}" height="{size}" fill="white"/>']
    for tick in (0, 0.2, 0.4, 0.6, 0.8, 1):
        lines = f"M{_x(tick)} {_y(0)}V{_y(1)}M{_x(0)} {_y(tick)}H{_x(1)}"
        parts += [f'<path d="{lines}" stroke="#ddd"/>', _text(_x(tick), _y(0) + 20, tick)]
        parts.append(_text(_x(0) - 18, _y(tick) + 4, tick))
    parts.append(f'<path d="M{_x(0)} {_y(0)}L{_x(1)} {_y(1)}" stroke="#555"/>')
    parts.append(_text(_x(0.5), _y(0) + 42, across))
    parts.append(_text(-_y(0.5), 16, up, 'text-anchor="middle" transform="rotate(-90)"'))
    for place, ((title, points), colour) in enumerate(zip(groups.items(), COLOURS, strict=False)):
        dots = "".join(f'<circle cx="{_x(x)}" cy="{_y(y)}" r="2.5"/>' for x, y in points.T)
        parts.append(f'<g fill="{colour}" fill-opacity="0.5">{dots}</g>')
        parts.append(_text(_x(0.66), _y(0.16 - 0.05 * place), f"● {title}", f'fill="{colour}"'))
    style = f'width="{size}" height="{size}" font-family="sans-serif" font-size="13"'
    body = "\n".join(parts)
    path.write_text(f'<svg xmlns="http://www.w3.org/2000/svg" {style}>\n{body}\n</svg>\n', "utf-8")
