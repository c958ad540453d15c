//! What the program prints and writes.

mod common;

use std::process::Command;

use common::Folder;

#[test]
fn with_no_arguments_it_adapts_the_default_case() {
    let folder = Folder::new();
    let run = folder.run(2, "", &[]);
    assert_eq!((run.status, folder.names()), (0, vec!["otmesh.nc".to_owned(), "otmesh.xdmf".to_owned()]));
    assert_eq!(run.stdout.matches("Moved 6144 cells on 2 ranks").count(), 1, "{}", run.stdout);
    assert_eq!(run.stderr.matches("step 1 ").count(), 1, "{}", run.stderr);
    let header = Command::new("ncdump").arg("-h").arg(folder.path("otmesh.nc")).output().unwrap().stdout;
    for line in [
        "cell_nodes(cell, corner)",
        "double coordinates(node, axis)",
        ":format_version = 1 ;",
        ":input_monitor = \"x4\"",
    ] {
        assert!(String::from_utf8_lossy(&header).contains(line), "{line}");
    }

    let quiet = folder.run(1, "--quiet --mesh cubed-sphere:4", &[]);
    assert_eq!((quiet.status, quiet.stdout.len(), quiet.stderr.len()), (0, 0, 0));
    assert_eq!(folder.run(3, "--help", &[]).stdout.matches("Examples:").count(), 1);
}

#[test]
fn the_summary_has_its_promised_fields() {
    let run = Folder::new().adapt(1, "--mesh cubed-sphere:4", &[]);
    for name in
        "iterations linear_iterations residual theta equidistribution cells ranks threads peak_memory_bytes reductions"
            .split(' ')
    {
        assert!(run.number(name) > 0.0, "{name}");
    }
    let seconds =
        ["total", "mesh", "partition", "solve", "write"].map(|name| run.summary["seconds"][name].as_f64().unwrap());
    assert!(seconds[1..].iter().sum::<f64>() <= seconds[0] && run.summary["method"] == "newton");
}

#[test]
fn odd_names_and_links_are_respected() {
    let folder = Folder::new();
    let name = "ufs: <a> & b.nc";
    assert_eq!(folder.run(2, "--mesh cubed-sphere:4 -o", &[name]).status, 0);
    assert!(
        std::fs::read_to_string(folder.path("ufs: <a> & b.xdmf"))
            .unwrap()
            .contains(">ufs%3A &lt;a&gt; &amp; b.nc:/coordinates<")
    );
    std::os::unix::fs::symlink(name, folder.path("moved.nc")).unwrap();
    assert_eq!(folder.adapt(2, "--mesh cubed-sphere:2", &[]).file["cell_area"].len(), 24);
    assert!(folder.path("moved.nc").is_symlink());
}
