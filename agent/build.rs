//! Builds the web UI with npm, in a copy under `OUT_DIR`, so that nothing is written beside the source.

use std::{
    env, fs, io,
    path::Path,
    process::{Command, ExitCode},
};

const SOURCE: &str = "../dashboards/web";
const PARTS: [&str; 7] = ["package.json", LOCK, "tsconfig.json", "vite.config.ts", "index.html", "public", "src"];
const LOCK: &str = "package-lock.json";
const ADVICE: &str = "The web UI needs Node.js 20.19 or newer, with npm.\n\
    Install them, or build without the UI: cargo build --no-default-features";

fn copy(from: &Path, to: &Path) -> io::Result<()> {
    if !from.is_dir() {
        return fs::copy(from, to).map(drop);
    }
    if to.exists() {
        fs::remove_dir_all(to)?;
    }
    fs::create_dir(to)?;
    from.read_dir()?.try_for_each(|entry| entry.and_then(|entry| copy(&entry.path(), &to.join(entry.file_name()))))
}

fn npm(dir: &Path, arguments: &[&str]) -> io::Result<()> {
    let output = Command::new("npm").args(arguments).current_dir(dir).output();
    let output = output.map_err(|error| io::Error::other(format!("npm cannot be run: {error}")))?;
    let said = String::from_utf8_lossy(&output.stderr);
    output
        .status
        .success()
        .then_some(())
        .ok_or_else(|| io::Error::other(format!("npm {} failed:\n{said}", arguments[0])))
}

fn build() -> io::Result<()> {
    let dir = Path::new(&env::var_os("OUT_DIR").unwrap_or_default()).join("web");
    fs::create_dir_all(&dir)?;
    for part in PARTS {
        println!("cargo::rerun-if-changed={SOURCE}/{part}");
        copy(&Path::new(SOURCE).join(part), &dir.join(part))?;
    }
    let (wanted, installed) = (fs::read(dir.join(LOCK))?, dir.join("installed"));
    if !fs::read(&installed).is_ok_and(|lock| lock == wanted) {
        npm(&dir, &["ci", "--omit=dev", "--ignore-scripts", "--no-audit", "--no-fund", "--prefer-offline"])?;
        fs::write(installed, wanted)?;
    }
    npm(&dir, &["run", "build"])
}

fn main() -> ExitCode {
    println!("cargo::rerun-if-changed=build.rs");
    if env::var_os("CARGO_FEATURE_UI").is_some()
        && let Err(error) = build()
    {
        eprintln!("{error}\n\n{ADVICE}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}
