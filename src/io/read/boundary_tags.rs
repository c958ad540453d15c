//! Boundary tags as a file lists them, on their way to a grid's [`Tags`].

use crate::mesh::Tags;

/// Any rank may hold any of them.
#[derive(Default)]
pub(super) struct BoundaryTags {
    /// The nodes of each mark in turn, in whatever numbering the reader has reached.
    pub nodes: Vec<u64>,
    tags: Vec<Tagged>,
}

enum Tagged {
    Facet { corners: usize, tag: u64 },
    Node { set: usize },
}

impl BoundaryTags {
    pub fn facet(&mut self, nodes: &[u64], tag: u64) {
        self.nodes.extend(nodes);
        self.tags.push(Tagged::Facet { corners: nodes.len(), tag });
    }

    pub fn node(&mut self, node: u64, set: usize) {
        self.nodes.push(node);
        self.tags.push(Tagged::Node { set });
    }

    pub fn into_tags(self) -> Tags {
        let mut tags = Tags::default();
        let mut nodes = self.nodes.into_iter();
        for mark in self.tags {
            match mark {
                Tagged::Facet { corners, tag } => tags.tag_facet(nodes.by_ref().take(corners), tag),
                Tagged::Node { set } => nodes.next().into_iter().for_each(|node| tags.tag_node(node, set)),
            }
        }
        tags
    }
}
