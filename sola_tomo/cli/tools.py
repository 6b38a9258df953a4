from sola_tomo.cli.arguments import Commands


def register(commands: Commands) -> None:
    pass
