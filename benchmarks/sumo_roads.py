"""A straight road and a ring for SUMO, written by hand, since netconvert rounds lengths."""

CAR_LENGTH = 5.0
EXACT = ["--step-method.ballistic", "--collision.action", "warn", "--collision.mingap-factor", "0"]
EXACT += ["--time-to-teleport", "-1", "--no-step-log", "--no-warnings", "--xml-validation", "never"]


def start(sumo, folder, length, cars, step, ring=False, options=EXACT):
    """`cars` are each one's type, front and speed, and perhaps when it enters. They are named by their index."""
    ends, half = ("ab", "ba" if ring else "bc"), length / 2
    net = "".join(
        f'<edge id="e{i}" from="{a}" to="{b}"><lane id="e{i}_0" index="0" speed="30" length="{half!r}" '
        f'shape="{i * half},0 {(i + 1) * half},0"/></edge>'
        for i, (a, b) in enumerate(ends)
    )
    goes_on = '<request index="0" response="0" foes="0" cont="0"/>'
    junctions = {"a": "e1_0" * ring, "b": "e0_0"} | ({} if ring else {"c": "e1_0"})
    for name, lanes in junctions.items():
        kind, request = ("priority", goes_on) if ring or name == "b" else ("dead_end", "")
        net += f'<junction id="{name}" type="{kind}" x="0" y="0" incLanes="{lanes}" intLanes="">{request}</junction>'
    for i in range(1 + ring):
        net += f'<connection from="e{i}" to="e{1 - i}" fromLane="0" toLane="0" dir="s" state="M"/>'
    routes = "".join(
        f'<vType id="{kind}" length="{CAR_LENGTH}" sigma="0" speedDev="0"/>' for kind in {car[0] for car in cars}
    )
    edges = ("e0 e1 " * 99, "e1 e0 " * 99) if ring else ("e0 e1", "e1")
    routes += "".join(f'<route id="r{i}" edges="{own}"/>' for i, own in enumerate(edges))
    for i, (kind, front, speed, *late) in enumerate(cars):
        routes += (
            f'<vehicle id="{i}" type="{kind}" route="r{int(front // half)}" depart="{sum(late)}" '
            f'departPos="{float(front % half)!r}" departSpeed="{float(speed)!r}" insertionChecks="none"/>'
        )
    (folder / "net.xml").write_text(f'<net version="1.20">{net}</net>')
    (folder / "cars.xml").write_text(f"<routes>{routes}</routes>")
    files = ["-n", str(folder / "net.xml"), "-r", str(folder / "cars.xml")]
    sumo.start(["sumo", *files, "--step-length", str(step), *options])
    sumo.simulationStep()  # which inserts the cars
