//! The output: where it goes, and how it gets there without harming what was there before.

mod checkpoint;
mod extra;
mod schema;
mod series;

pub use series::Series;

use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};

use partition::Comm;

use self::extra::Extra;
use crate::error::agree;
use crate::io::export::Selection;
use crate::io::file::staged::{Staged, discard_unfinished, same_file, shared_name};
use crate::io::file::text;
use crate::io::format::hdf5::{Attribute, Writer};
use crate::io::format::netcdf::Dataset;
use crate::io::format::xdmf;
use crate::io::read::split_mesh;
use crate::mesh::distributed::natural_order::NaturalOrder;
use crate::mover::Moved;
use crate::setting::MESH;
use crate::{Communicator, Error, Field, Format, Mesh, Mover, Picture, Result};

/// The files that a moved mesh goes to: one HDF5 file that is also netCDF-4 and UGRID, XDMF beside it,
/// and any exports and pictures.
#[derive(Clone, Debug)]
pub struct Output {
    comm: Comm,
    /// The HDF5 file, the XDMF file, and then one for each of `extras`.
    paths: Vec<PathBuf>,
    extras: Vec<Extra>,
    selection: Selection,
    case: Option<String>,
    /// The attributes of a series' times.
    time_labels: Vec<(&'static str, String)>,
}

/// The HDF5 file while it is open, and the temporary name of every file.
pub(crate) struct Draft {
    pub file: Writer,
    staged: Vec<Staged>,
}

impl Output {
    /// Checks that `path` can be written, so that a long solve is not wasted. An earlier file there
    /// is not touched. Collective.
    pub fn new(comm: &Communicator, path: impl Into<PathBuf>) -> Result<Self> {
        let path: PathBuf = path.into();
        if path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("xdmf")) {
            return Err(Error::input("that name is needed for the XDMF file beside the output; end it in .nc")
                .about(path.display()));
        }
        let is_taken = |link: &PathBuf| link.exists() && !same_file(link, &path);
        let taken = |link: PathBuf| {
            let complaint = format!(
                "its XDMF file needs the name {} for a link to it; choose a name without a colon",
                link.display()
            );
            Error::input(complaint).about(path.display())
        };
        agree(&comm.0, xdmf_link(&path).filter(is_taken).map(taken).map_or(Ok(()), Err))?;
        let xdmf_path = path.with_extension("xdmf");
        let output = Self::of(&comm.0, vec![path, xdmf_path], Vec::new());
        output.blame(shared_name(&output.comm, output.stage()?.first()))?;
        Ok(output)
    }

    fn of(comm: &Comm, paths: Vec<PathBuf>, extras: Vec<Extra>) -> Self {
        Self { comm: comm.clone(), paths, extras, selection: Selection::default(), case: None, time_labels: Vec::new() }
    }

    /// Makes [`Format::Same`] copy the variable of this `name`, though it seems to be geometry that the move makes wrong.
    pub fn keep_variable(&mut self, name: impl Into<String>) {
        self.selection.kept.push(name.into());
    }

    /// Makes [`Format::Same`] leave out the variable of this `name`.
    pub fn drop_variable(&mut self, name: impl Into<String>) {
        self.selection.dropped.push(name.into());
    }

    /// Gives the times of a series the units and the calendar of the [`Field::times`] along this `dimension`. Collective.
    pub fn label_times_as(&mut self, field: &Field, dimension: &str) -> Result<()> {
        field.labelled_times(&self.comm, dimension).map(|(_, labels)| self.time_labels = labels)
    }

    /// Also writes the mesh in another `format`. Collective.
    pub fn add_export(&mut self, format: Format, path: impl Into<PathBuf>) -> Result<()> {
        self.add(Extra::Export(format), path.into())
    }

    /// Also draws the mesh, into a `path` that ends in `.png` or `.svg`. Collective.
    pub fn add_picture(&mut self, picture: Picture, path: impl Into<PathBuf>) -> Result<()> {
        let path = path.into();
        self.add(Extra::Picture { picture, is_svg: picture.check(&path)? }, path)
    }

    fn add(&mut self, extra: Extra, path: PathBuf) -> Result<()> {
        self.paths.push(path);
        let staged = self.stage().map(drop);
        match staged {
            Ok(()) => self.extras.push(extra),
            Err(_) => drop(self.paths.pop()),
        }
        staged
    }

    /// Keeps `case`, the text of a case file that makes this mesh, in the HDF5 file.
    pub fn record_case(&mut self, case: impl Into<String>) {
        self.case = Some(case.into());
    }

    /// The case that the output at `path` records or, for any other file, its own text, whether that
    /// is in UTF-8 or UTF-16. Collective.
    pub fn read_case(comm: &Communicator, path: impl AsRef<Path>) -> Result<String> {
        let path = path.as_ref();
        let read = || match text::beginning(path)? {
            start if start.starts_with(b"\x89hdf") || start.starts_with(b"cdf") => {
                Dataset::open(path)?.text("case").ok_or_else(|| {
                    Error::input(format!("it is a netCDF file that records no case; give a mesh with {MESH}"))
                })
            }
            _ => text::read(path),
        };
        agree(&comm.0, read().map_err(|error| error.about(path.display())))
    }

    /// Refuses if writing would replace the file `input`, which may be given as `FILE:MESH`. Collective.
    pub fn check_spares(&self, input: impl AsRef<Path>) -> Result<()> {
        agree(&self.comm, self.spares(split_mesh(input.as_ref()).0))
    }

    fn spares(&self, input: &Path) -> Result<()> {
        let clash = self.paths.iter().find(|path| same_file(path, input));
        let refusal = |path: &PathBuf| {
            Error::input("writing it would overwrite an input; choose another name").about(path.display())
        };
        clash.map(refusal).map_or(Ok(()), Err)
    }

    /// Refuses if an export or a picture cannot hold `mesh`, or a file would replace the mesh's own. [`Output::write`]
    /// does so too, but only after the solve. Collective.
    pub fn check_suits(&self, mesh: &Mesh) -> Result<()> {
        let mut inputs = mesh.part().source.iter().flat_map(|source| source.companions.iter().chain([&source.path]));
        agree(&self.comm, inputs.try_for_each(|input| self.spares(input)))?;
        self.extras
            .iter()
            .rev()
            .zip(self.paths.iter().rev())
            .try_for_each(|(extra, path)| extra.check(mesh.part(), &self.selection, path))
    }

    /// Removes the temporary files of every write that this process has under way, each of which will
    /// then fail. It is for a program that is about to end without unwinding, and any thread may call it.
    pub fn discard_unfinished() {
        discard_unfinished();
    }

    /// The HDF5 file.
    pub fn path(&self) -> &Path {
        &self.paths[0]
    }

    /// The XDMF file.
    pub fn xdmf_path(&self) -> &Path {
        &self.paths[1]
    }

    /// A temporary file for each path, on rank 0.
    fn stage(&self) -> Result<Vec<Staged>> {
        let mut staged: Vec<Staged> = Vec::new();
        let stage = |path: &PathBuf| {
            let new = Staged::new(path)?;
            if staged.iter().any(|other| other.has_target_of(&new)) {
                return Err(Error::input("two outputs have this name; give each its own").about(path.display()));
            }
            staged.push(new);
            Ok(())
        };
        agree(&self.comm, self.paths.iter().filter(|_| self.comm.rank() == 0).try_for_each(stage))?;
        Ok(staged)
    }

    /// Writes the mover's last valid mesh. No file appears until all are whole. Returns what the user
    /// should be told about the exports, such as the variables that were left out. Collective.
    pub fn write(&self, mover: &Mover) -> Result<Vec<String>> {
        Self::moved(mover)?;
        let ordered = NaturalOrder::new(mover.part());
        self.complete(self.begin(mover.mesh(), &ordered)?, &ordered, mover, &[])
    }

    /// Writes the mover's last valid mesh in another `format`, and no other file. Returns what the user should be told.
    /// Collective.
    pub fn export(mover: &Mover, format: Format, path: impl Into<PathBuf>) -> Result<Vec<String>> {
        Self::write_alone(mover, Extra::Export(format), &Selection::default(), path.into())
    }

    /// The same at this output's own path, with the variables that it has been told to keep or drop. Collective.
    pub fn write_as(&self, mover: &Mover, format: Format) -> Result<Vec<String>> {
        Self::write_alone(mover, Extra::Export(format), &self.selection, self.path().to_owned())
    }

    /// Likewise draws it, into a `path` that ends in `.png` or `.svg`. Collective.
    pub fn draw(mover: &Mover, picture: Picture, path: impl Into<PathBuf>) -> Result<()> {
        let path = path.into();
        Self::write_alone(mover, Extra::Picture { picture, is_svg: picture.check(&path)? }, &Selection::default(), path)
            .map(drop)
    }

    fn write_alone(mover: &Mover, extra: Extra, selection: &Selection, path: PathBuf) -> Result<Vec<String>> {
        let part = mover.part();
        let moved = Self::moved(mover)?;
        let output = Self { selection: selection.clone(), ..Self::of(&part.comm, vec![path], vec![extra]) };
        output.check_suits(mover.mesh())?;
        let staged = output.stage()?.pop();
        let temporary = staged.as_ref().map(|staged| staged.temporary.clone()).unwrap_or_default();
        let notices = output.extras[0].write(
            part,
            &NaturalOrder::new(part),
            moved,
            &output.selection,
            &temporary,
            output.path(),
        )?;
        agree(&part.comm, staged.map_or(Ok(()), |staged| staged.flush().and_then(|()| staged.commit())))
            .map(|()| notices)
    }

    pub(crate) fn moved(mover: &Mover) -> Result<&Moved> {
        mover.moved.as_ref().ok_or_else(|| Error::input("there is no moved mesh to write; call Mover::adapt first"))
    }

    /// Names the HDF5 file in an error.
    pub(crate) fn blame<T>(&self, result: Result<T>) -> Result<T> {
        result.map_err(|error| error.about(self.path().display()))
    }

    /// Collective.
    pub(crate) fn begin(&self, mesh: &Mesh, ordered: &NaturalOrder) -> Result<Draft> {
        self.check_suits(mesh)?;
        let staged = self.stage()?;
        let mut file = self.blame(Writer::create_staged(&self.comm, staged.first(), mesh))?;
        self.blame(schema::define_mesh(&mut file, mesh.part(), ordered))?;
        Ok(Draft { file, staged })
    }

    /// `times` are those of the series in the draft, if it has one. Collective.
    pub(crate) fn complete(
        &self,
        Draft { mut file, staged }: Draft,
        ordered: &NaturalOrder,
        mover: &Mover,
        times: &[f64],
    ) -> Result<Vec<String>> {
        let part = mover.part();
        let moved = Self::moved(mover)?;
        let temporary = |k: usize| staged.get(k).map(|staged| staged.temporary.clone()).unwrap_or_default();
        let link = xdmf_link(self.path());
        let file_name = link.as_deref().unwrap_or(self.path()).file_name().unwrap_or_default().to_string_lossy();
        let contents = self.blame(schema::write(&mut file, ordered, mover, moved, &file_name))?;
        self.blame(self.case.iter().try_for_each(|case| file.describe(&[("case", Attribute::Text(case))])))?;
        self.blame(file.describe_costs(mover.mesh()))?;
        self.blame(file.close())?;
        agree(&self.comm, staged.get(1).map_or(Ok(()), |view| view.write(xdmf::document(&contents, times))))?;

        let mut notices = Vec::new();
        for (k, extra) in (2..).zip(&self.extras) {
            notices.extend(extra.write(part, ordered, moved, &self.selection, &temporary(k), &self.paths[k])?);
        }
        // A disk may report that it is full only when a file is flushed, so all are before any is renamed.
        let commit =
            staged.iter().try_for_each(Staged::flush).and_then(|()| staged.into_iter().try_for_each(Staged::commit));
        agree(&self.comm, commit)?;
        if let Some(link) = link.filter(|link| self.comm.rank() == 0 && !same_file(link, self.path()))
            && let Err(error) = symlink(self.path().file_name().unwrap_or_default(), &link)
        {
            notices.push(format!(
                "{}: the XDMF file needs this link to the output, which cannot be made ({error})",
                link.display()
            ));
        }
        Ok(notices)
    }
}

/// In XDMF a colon ends the name of a file, so it reaches an output that has one through a link of this name.
fn xdmf_link(path: &Path) -> Option<PathBuf> {
    let name = path.file_name()?.to_string_lossy();
    name.contains(':').then(|| path.with_file_name(name.replace(':', "%3A")))
}
