from primed.fastpath import bpf, build


def test_what_is_committed_is_what_its_source_compiles_to():
    def contents(built):
        return built.maps, {
            n: (c.instructions, c.maps, c.function) for n, c in built.programs.items()
        }

    for version, fresh in build.compiled().items():
        assert contents(bpf.built(version)) == contents(fresh), (
            "run python -m primed.fastpath.build"
        )
