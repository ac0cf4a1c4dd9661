"""A project fetches Purlin; what that build installs and packages then works with its source gone."""
# otp: 25
import os
import shutil
import unittest

from host_program import HostProgramTest
from manual import ROOT, examples, tour_pattern

PROJECT = "cmake_minimum_required(VERSION 3.25)\nproject(app CXX)\nadd_executable(app embed.cpp)\n"


@unittest.skipIf(os.environ.get("PURLIN_SANITIZE"), "it makes a plain build of its own")
class PackagingTest(HostProgramTest):
    def publish_checkout(self) -> str:
        """The URL of a repository of the working files, committed or not."""
        shutil.copytree(ROOT, self.folder / "purlin", ignore=lambda folder, names: [
            name for name in names if folder == str(ROOT) and name.startswith((".git", "build"))])
        self.write("purlin/build/.keep", "")  # cloning empties the source folder, and the build goes in there
        for step in (["init"], ["add", "."], ["-c", "user.name=test", "-c", "user.email=", "commit", "-m", "all"]):
            self.execute("git", "-C", "purlin", *step)
        self.execute("git", "-C", "purlin", "branch", "-M", "main")
        return (self.folder / "purlin").as_uri()

    def test_fetched_installed_and_packaged_copies_run_the_examples(self) -> None:
        source = self.folder / "source"
        # Building inside the source, as a checkout does, lets ccache reuse that checkout's objects.
        places = f"{self.publish_checkout()} SOURCE_DIR {source} BINARY_DIR {source}/build"
        self.write("app/CMakeLists.txt", PROJECT + examples("cmake")[1].text.replace("${PURLIN_URL}", places))
        shutil.copy(ROOT / "examples/embed/embed.cpp", self.folder / "app")
        self.assert_is_the_embed_example(self.build(self.folder / "app") / "app")

        self.execute("cmake", "--install", source / "build-clang", "--prefix", self.folder / "installed")
        self.execute("cpack", "--config", source / "build-clang/CPackConfig.cmake", "-B", self.folder,
                     "-D", "CPACK_DEBIAN_COMPRESSION_TYPE=zstd")
        package = next(self.folder.glob("purlin_*.deb"))
        depends = self.execute("dpkg-deb", "--field", package, "Depends").stdout
        self.assertRegex(depends, r"erlang-base \(>= 1:25\).*libgmp10")
        self.assertEqual(depends.count("erlang-base"), 1)
        self.execute("dpkg-deb", "--extract", package, "root")
        for gone in (source, self.folder / "purlin"):
            shutil.rmtree(gone)

        for prefix in (self.folder / "installed", self.folder / "root/usr"):
            shipped = prefix / "share/doc/purlin/examples"
            self.assertRegex(self.execute(prefix / "bin/purlin", "run", shipped / "cluster.erl").stdout, tour_pattern())
            self.assert_is_the_embed_example(self.build(shipped / "embed", f"-DCMAKE_PREFIX_PATH={prefix}") / "embed")
