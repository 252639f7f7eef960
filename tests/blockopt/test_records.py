"""What an experimenter has entered in a run sheet is neither lost nor overlooked."""

import openpyxl
import pytest
from click.testing import CliRunner

import blockopt
from blockopt._cli import main
from tests.marks import SPARSE
from tests.studies import SHIPPED, two_factors

STUDY = two_factors([0.5, 2, 1], 1, 4)


@pytest.fixture(scope="module")
def result():
    with pytest.warns(blockopt.BlockoptWarning, match="no finite estimate"):
        return blockopt.design(STUDY, blocks=2)


@pytest.mark.parametrize(
    "text",
    [
        "block,run,x1,x2,response\n1,1,0,0,\n1,2,0,1,0\n",
        "block;run;x1;x2;Response\n1;1;0;0;7\n",
        "block,run,x1,x2,germinated\n1,1,0,0,7\n",
        "block,run,x1,x2,response,notes\n1,1,0,0,,spilt\n",
        "anything else",
    ],
)
def test_a_filled_sheet_is_not_replaced(result, tmp_path, text):
    (path := tmp_path / "runs.csv").write_text(text)
    with pytest.raises(blockopt.InputError, match="may hold your results"):
        result.write_runs(path)
    assert path.read_text() == text


def test_the_command_replaces_blank_sheets_and_refuses_a_filled_one_before_searching(tmp_path):
    csv, xlsx = tmp_path / "runs.csv", tmp_path / "runs.xlsx"
    command = ["design", str(SHIPPED / "example2.toml"), "--runs", str(csv), "--runs", str(xlsx), "--blocks"]
    csv.touch()
    for blocks in (12, 24):
        assert CliRunner().invoke(main, [*command, str(blocks)]).exit_code == 0
        workbook = openpyxl.load_workbook(xlsx)
        assert len(csv.read_text().splitlines()) == workbook.active.max_row == 1 + 4 * blocks
    workbook.active["E50"] = 1
    workbook.save(xlsx)
    refused = CliRunner().invoke(main, [*command, "12"])
    assert (refused.exit_code, refused.stdout) == (2, "")
    assert openpyxl.load_workbook(xlsx).active["E50"].value == 1


@SPARSE
def test_augmenting_warns_of_blocks_that_were_never_run(result):
    rows = blockopt.design(STUDY, augment=result, blocks=2).run_sheet()
    rows[8]["response"] = 0  # block 3 was run, whatever its mark says
    with pytest.warns(blockopt.BlockoptWarning, match=r"marked as not done and have no response \(4\)"):
        more = blockopt.design(STUDY, augment=rows, blocks=1)
    assert sum(block.count for block in more.blocks if block.already_run) == 4
