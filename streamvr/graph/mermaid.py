"""A graph as a Mermaid flowchart."""

from streamvr.graph.plan import Plan


def mermaid(plan: Plan) -> str:
    ids = {step: f"n{index}" for index, step in enumerate(plan.steps)}
    lines = ["flowchart LR"]
    for step in plan.steps:
        label = step.name if step.name == step.type else f"{step.name} ({step.type})"
        lines.append(f'    {ids[step]}["{_escaped(label)}"]')
    for step in plan.steps:
        queue = "same thread" if step.node.in_decoder else f"{step.queue.size}, {step.queue.when_full}"
        lines += [f'    {ids[feeder]} -->|"{queue}"| {ids[step]}' for feeder in step.inputs]
    return "\n".join(lines)


def _escaped(text: str) -> str:
    return "".join(
        letter if letter.isalnum() or letter in " _-()." else f"#{ord(letter)};" for letter in text
    )
