"""Purlin nodes on different releases of OTP, in one cluster."""
# otp: 28
import json

import releases
from cluster_support import HOST, Child, ClusterTest, atom


class MixedReleases(ClusterTest):
    def setUp(self) -> None:
        super().setUp()
        self.releases = [release for release in releases.ALL if releases.folder(release)]

    def use(self, release: int) -> None:
        """For the commands that start from now on."""
        self.variables = releases.choose(release, self.variables)

    def members(self) -> list[Child]:
        """One on each release. Each has its channel open before it meets the others."""
        members = []
        for release in self.releases:
            self.use(release)
            members.append(self.member(f"n{release}"))
            self.assertEqual(members[-1].eval("""ok = purlin_channel:open(news), ok = purlin_channel:subscribe(news),
                                                 erlang:system_info(otp_release)"""), f'"{release}"')
        for index, member in enumerate(members):
            for earlier in members[:index]:
                self.assertRegex(member.eval(f'purlin_cluster:connect("{earlier.address}")'), r"^\{ok,")
        return members

    def test_a_channel_reaches_every_release_from_every_release(self) -> None:
        members = self.members()
        for member in members:
            self.eventually(lambda: member.eval("maps:get(nodes, purlin_channel:info(news))"), str(len(members) - 1))
        for release, member in zip(self.releases, members):
            self.assertEqual(member.eval(f"purlin_channel:publish(news, {{from, {release}}})"), "ok")
        for member in members:
            heard = member.eval(f"""lists:sort([receive {{purlin_channel, news, {{from, Release}}}} -> Release end
                                                || _ <- {self.releases}])""")
            self.assertEqual(json.loads(heard), self.releases)

    def test_a_job_spans_the_releases_and_status_shows_it_from_the_oldest_and_the_newest(self) -> None:
        members = self.members()
        nodes = [f"n{release}@{HOST}" for release in self.releases]
        started = members[-1].eval(f"""element(1, purlin_job:start(#{{command => ["sleep", "600"], sink => self(),
            ranks => {len(nodes)}, nodes => [node() | nodes()]}}))""")
        self.assertEqual(started, "ok")
        for member in members:
            self.eventually(lambda: member.eval("length(purlin_job:running())"), "1")
        for release in (self.releases[0], self.releases[-1]):
            self.use(release)
            status = json.loads(self.purlin("status", "--json", "--join", members[0].address).stdout)
            self.assertEqual([(row["node"], row["state"]) for row in status["nodes"]], [(node, "up") for node in nodes])
            self.assertEqual([(row["name"], row["ranks"]) for row in status["jobs"]], [("sleep", len(nodes))])
            self.assertIn("news", [row["name"] for row in status["channels"]])
            output = self.purlin("launch", "-n", str(len(nodes)), "--on", ",".join(one.address for one in members),
                                 "--", "sh", "-c", "echo $RANK").stdout
            self.assertEqual(sorted(output.splitlines()), [f"[{rank}] {rank}" for rank in range(len(nodes))])

    def test_the_groups_get_on_with_a_pg_scope_of_any_release(self) -> None:
        """Earlier versions of Purlin have such a scope."""
        self.use(self.releases[-1])
        ours = self.member("ours")
        ours.eval("purlin_channel_sup:ensure_started(), purlin_groups:join(early, self())")
        for release in self.releases:
            self.use(release)
            scope = self.member(f"scope{release}")
            scope.eval("pg:start(purlin_groups), pg:join(purlin_groups, early, self())")
            scope.eval(f'purlin_cluster:connect("{ours.address}")')
            both = f"[{atom('ours')},{atom(f'scope{release}')}]"

            def agree(group: str, wanted: str) -> None:
                for node, ask in ((ours, "purlin_groups:members("), (scope, "pg:get_members(purlin_groups, ")):
                    self.eventually(lambda: node.eval(f"lists:sort([node(Pid) || Pid <- {ask}{group})])"), wanted)

            agree("early", both)
            ours.eval("purlin_groups:join(late, self())")
            scope.eval("pg:join(purlin_groups, late, self())")
            agree("late", both)
            ours.eval("purlin_groups:leave(late, self())")
            scope.eval("pg:leave(purlin_groups, late, self())")
            agree("late", "[]")
            scope.kill()
            self.eventually(lambda: ours.eval("purlin_groups:members(early) =:= [self()]"), "true")
