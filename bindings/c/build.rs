//! Gives the shared library the name that it is installed under.

fn main() {
    match std::env::var("CARGO_CFG_TARGET_OS").as_deref() {
        Ok("macos") => println!("cargo::rustc-cdylib-link-arg=-Wl,-install_name,@rpath/libotmesh.dylib"),
        _ => println!("cargo::rustc-cdylib-link-arg=-Wl,-soname,libotmesh.so"),
    }
}
